package admit

import (
	"strings"
	"testing"

	"github.com/nrpd/nrpd/nrp"
)

func TestCheck(t *testing.T) {
	const capacity = 100 * nrp.Mbps
	for _, c := range []struct {
		name  string
		link  Link
		nrp   nrp.ID
		words string
	}{
		{"exactly full", Link{Capacity: capacity, Kept: 90 * nrp.Mbps, Raised: []Guarantee{{1, 9 * nrp.Mbps}}}, 0, ""},
		{"unknown capacity", Link{Raised: []Guarantee{{1, nrp.Gbps}}}, 0, ""},
		{"the second is too much", Link{Capacity: capacity, Raised: []Guarantee{{1, 60 * nrp.Mbps}, {2, 40 * nrp.Mbps}}}, 2, "only 39M is left"},
		{"capacity too low", Link{Capacity: capacity, Kept: capacity}, 0, "100M is too little"},
		{"a slow link, no more asked", Link{Capacity: capacity, Kept: capacity, KeptMayExceed: true}, 0, ""},
		{"a slow link, more asked", Link{Capacity: capacity, Kept: capacity, KeptMayExceed: true, Raised: []Guarantee{{3, nrp.Mbps}}}, 3, "does not fit"},
	} {
		got := c.link.Check()
		if (got == nil) != (c.words == "") || got != nil && (got.NRP != c.nrp || !strings.Contains(got.Message, c.words)) {
			t.Errorf("%s: got %+v", c.name, got)
		}
	}
}
