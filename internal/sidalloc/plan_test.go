package sidalloc

import (
	"errors"
	"net/netip"
	"testing"
)

func TestAllocationWorksDownAndReusesLast(t *testing.T) {
	l := Locator{Prefix: netip.MustParsePrefix("fc00:0:1::/48"), FunctionBits: 16, FirstFunction: 1, LastFunction: 3}
	a, err := New(nil, newLedger(nil))
	if err != nil {
		t.Fatal(err)
	}
	inUse := usedAddresses(func(addr netip.Addr) bool { return a.Address(a.Ledger.Name(addr)) == addr })
	allocate := func(name, want string) {
		t.Helper()
		r := &Request{Name: name}
		a.Place([]*Request{r}, l, inUse)
		if r.Err != nil || r.Address != netip.MustParseAddr(want) {
			t.Fatalf("%s got %s and %v, want %s", name, r.Address, r.Err, want)
		}
		a.Allocate(name, r.Address, l.Prefix)
	}
	allocate("a", "fc00:0:1:3::")
	a.Free("a")
	allocate("b", "fc00:0:1:2::")
	allocate("a", "fc00:0:1:3::")
	a.Free("b")
	allocate("c", "fc00:0:1:1::")
	allocate("d", "fc00:0:1:2::")
	if _, err := Pick(l, inUse); !errors.Is(err, FullError{l}) {
		t.Errorf("a full locator gives %v", err)
	}
}

func FuzzLedgerRecord(f *testing.F) {
	f.Add("fc00::1", []byte(`{"name":"gold","locator":"fc00::/48","granted-in":"slices","serial":7}`))
	f.Fuzz(func(t *testing.T, key string, value []byte) {
		l, err := LoadLedger(recordMap{key: value})
		if err != nil && len(l.entries) != 0 {
			t.Errorf("a bad record was kept: %v", l.entries)
		}
	})
}
