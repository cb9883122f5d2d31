package line

import (
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/ctl/meter"
)

func TestOverflowIsBlamed(t *testing.T) {
	r := RouteReport{Hops: []HopReport{
		{Probes: &Probes{Sent: 10, Answered: 10}, Traffic: &meter.Reading{DropRate: 300}},
		{Probes: &Probes{Sent: 10, Answered: 9}, Traffic: &meter.Reading{}},
	}}
	r.blameLoss()
	if r.Blame == nil || r.Blame.Hop != 1 || !strings.Contains(r.Blame.Reason, "overflows") {
		t.Errorf("blamed %+v", r.Blame)
	}
}

func TestBlameLoss(t *testing.T) {
	for _, c := range []struct {
		answered []int
		want     int
	}{
		{[]int{10, 10, 10}, 0}, {[]int{0, 3, 10}, 0}, {[]int{0, 0, 0}, 1}, {[]int{10, 0, 0}, 2}, {[]int{9, 0, 0}, 2},
		{[]int{0, 10, 0}, 3}, {[]int{10, 7, 8}, 2}, {[]int{8, 10, 9}, 3},
	} {
		var r RouteReport
		for _, n := range c.answered {
			r.Hops = append(r.Hops, HopReport{Probes: &Probes{Sent: 10, Answered: n}})
		}
		r.blameLoss()
		if r.Blame == nil && c.want != 0 || r.Blame != nil && r.Blame.Hop != c.want {
			t.Errorf("%v of 10 answered: blamed %+v, want hop %d", c.answered, r.Blame, c.want)
		}
	}
}
