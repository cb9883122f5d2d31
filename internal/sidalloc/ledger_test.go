package sidalloc

import (
	"maps"
	"net/netip"
	"testing"
)

type recordMap map[string][]byte

func (m recordMap) Load() (map[string][]byte, error) { return m, nil }

func (m recordMap) Save(changed map[string][]byte) error {
	maps.Copy(m, changed)
	maps.DeleteFunc(m, func(_ string, value []byte) bool { return len(value) == 0 })
	return nil
}

// These records are what releases store, so later ones must go on reading them.
func TestLedgerReadsStoredRecords(t *testing.T) {
	l, err := LoadLedger(recordMap{
		"fc00:0:1:ffff::": []byte(`{"name":"gold","locator":"fc00:0:1::/48","granted-in":"slices","lost":true,"serial":7}`),
		"fc00:0:1:fffe::": []byte(`{"serial":`),
	})
	if err == nil {
		t.Error("a bad record went unreported")
	}
	want := map[netip.Addr]ledgerEntry{
		netip.MustParseAddr("fc00:0:1:ffff::"): {Name: "gold", Locator: netip.MustParsePrefix("fc00:0:1::/48"), Grant: Grant{"slices", true}, Serial: 7},
	}
	if !maps.Equal(l.entries, want) || l.serial != 7 {
		t.Errorf("read %v with serial %d, want %v", l.entries, l.serial, want)
	}
}

func TestLedgerForgetsTheOldestUnused(t *testing.T) {
	stored := recordMap{}
	l, err := LoadLedger(stored)
	if err != nil {
		t.Fatal(err)
	}
	first := netip.MustParseAddr("fc00::1")
	for addr := first; addr != netip.MustParseAddr("fc00::5"); addr = addr.Next() {
		l.Assign(addr, addr.String(), netip.Prefix{})
	}
	l.Trim(2, func(addr netip.Addr) bool { return addr == first })
	if err := l.Save(); err != nil {
		t.Fatal(err)
	}
	if len(stored) != 2 || stored["fc00::1"] == nil || stored["fc00::4"] == nil || len(l.byName) != 2 {
		t.Errorf("stored %s, with the names %v", stored, l.byName)
	}
}
