package store

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/yang"
)

func TestLedgerIsKeptOrMovedAside(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, ledgerName)
	saveAndLoad := func(l *Ledger, value string) {
		t.Helper()
		lab.Check(t, l.Save(map[string][]byte{"key": []byte(value)}))
		lab.Check(t, l.Close())
		l = NewLedger(dir, yang.Schema())
		records, err := l.Load()
		lab.Check(t, err)
		lab.Check(t, l.Close())
		if len(records) != 1 || string(records["key"]) != value {
			t.Errorf("loaded %q, want %q", records, value)
		}
	}
	saveAndLoad(NewLedger(dir, yang.Schema()), "first value")

	good, err := os.ReadFile(file)
	lab.Check(t, err)
	damaged := bytes.ReplaceAll(good, []byte("first value"), []byte("wrong value"))
	lab.Check(t, os.WriteFile(file, damaged, 0o600))
	l := NewLedger(dir, yang.Schema())
	if records, err := l.Load(); len(records) != 0 || err == nil || !strings.Contains(err.Error(), "moved to "+file+".old") {
		t.Errorf("a damaged ledger gave %q and %v", records, err)
	}
	if aside, _ := os.ReadFile(file + ".old"); !bytes.Equal(aside, damaged) {
		t.Error("the damaged file was not kept")
	}
	saveAndLoad(l, "second value")
}
