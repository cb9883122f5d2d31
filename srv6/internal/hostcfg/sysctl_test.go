package hostcfg

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
)

func TestNetstatCounterIsFoundByItsColumn(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		groups := rapid.SliceOfN(rapid.SliceOfN(rapid.Uint64(), 1, 9), 1, 4).Draw(t, "counters")
		var text strings.Builder
		for g, values := range groups {
			text.WriteString("Ext:")
			for i := range values {
				fmt.Fprintf(&text, " C%d_%d", g, i)
			}
			fmt.Fprintf(&text, "\nExt: %s\n", strings.Trim(fmt.Sprint(values), "[]"))
		}
		for g, values := range groups {
			for i, want := range values {
				if got := netstatCounter(text.String(), fmt.Sprintf("C%d_%d", g, i)); got != want {
					t.Fatalf("column %d of group %d is %d in\n%s", i, g, got, &text)
				}
			}
		}
	})
}

func FuzzNetstatCounter(f *testing.F) {
	f.Add("TcpExt: SyncookiesSent IPReversePathFilter\nTcpExt: 0 7\n")
	f.Fuzz(func(t *testing.T, text string) {
		const name = "IPReversePathFilter"
		if got := netstatCounter(text, name); got != 0 && !strings.Contains(text, name) {
			t.Errorf("got %d for a counter that is not there", got)
		}
	})
}
