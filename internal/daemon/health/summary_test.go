package health

import (
	"net/netip"
	"testing"
)

func TestSummaryReportsOnlyChanges(t *testing.T) {
	summary := Summary[netip.Addr]{Code: BGPDown, Plural: "neighbors", Condition: "down"}
	a, b := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	for i, step := range []struct {
		entry        netip.Addr
		faulty       bool
		reason, want string
	}{
		{a, false, "", "no report"},
		{a, true, "timeout", "192.0.2.1 is down: timeout"},
		{a, true, "timeout", "no report"},
		{b, true, "reset", "2 neighbors are down, such as 192.0.2.1: timeout"},
		{a, true, "refused", "2 neighbors are down, such as 192.0.2.1: refused"},
		{a, false, "", "192.0.2.2 is down: reset"},
		{b, false, "", "cleared"},
		{a, true, "timeout", "192.0.2.1 is down: timeout"},
	} {
		summary.Update(step.entry, step.faulty, step.reason)
		got := "no report"
		summary.Flush(func(_ Code, trouble *Trouble) {
			got = "cleared"
			if trouble != nil {
				got = trouble.Message
			}
		})
		if got != step.want {
			t.Errorf("step %d: got %q, want %q", i, got, step.want)
		}
	}
}
