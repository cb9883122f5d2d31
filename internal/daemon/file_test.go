package daemon

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/yang/tree"
)

func TestFileAndGNMINeverOverwriteEachOther(t *testing.T) {
	file := func(text string) func(*rig) { return func(r *rig) { r.write(text) } }
	set := func(rate int) func(*rig) { return func(r *rig) { r.mustSet(withRate(rate)) } }
	apply := func(rate int) func(*rig) { return func(r *rig) { r.apply(withRate(rate)) } }
	reload := func(r *rig) { _ = r.d.Reload(r.t.Context()) } // what follows shows how it went
	remove := func(r *rig) { lab.Check(r.t, os.Remove(r.file())) }
	applyThenCancel := func(r *rig) {
		change := step(gnmi.CommitStart, "a", time.Hour)
		change.FromFile = true
		lab.Check(r.t, r.set(withRate(20), change))
		lab.Check(r.t, r.set("", step(gnmi.CommitCancel, "a", 0)))
	}
	type steps = []func(*rig)
	for name, c := range map[string]struct {
		steps   steps
		rate    int
		trouble string
	}{
		"only gNMI changed":        {steps{set(30)}, 30, ""},
		"only the file changed":    {steps{file(withRate(20))}, 20, ""},
		"both changed":             {steps{set(30), file(withRate(20))}, 30, "config-conflict"},
		"both changed alike":       {steps{set(20), file(withRate(20)), reload, file(withRate(40))}, 40, ""},
		"a comment is no change":   {steps{set(30), file("# note\n" + withRate(10))}, 30, ""},
		"gNMI changed and undone":  {steps{set(30), set(10), file(withRate(20))}, 20, ""},
		"the file is put back":     {steps{set(30), file(withRate(20)), reload, file(withRate(10))}, 30, ""},
		"apply takes the file":     {steps{set(30), file(withRate(20)), reload, apply(20), file(withRate(40))}, 40, ""},
		"apply overrules the file": {steps{set(30), file(withRate(20)), reload, apply(30)}, 30, ""},
		"apply, then gNMI":         {steps{file(withRate(20)), apply(20), set(30)}, 30, ""},
		"apply of another file":    {steps{file(withRate(20)), apply(50)}, 50, "config-conflict"},
		"a rolled-back file":       {steps{file(withRate(20)), applyThenCancel}, 10, ""},
		"a wrong file":             {steps{file(withRate(999))}, 10, "config-file-refused"},
		"a wrong file, mended":     {steps{file(withRate(999)), reload, file(withRate(20))}, 20, ""},
		"an empty file":            {steps{file("")}, 10, "config-file-cut-off"},
		"a cut-off file":           {steps{file("nrps: [{id: 1}]\n")}, 10, "config-file-cut-off"},
		"no file":                  {steps{remove}, 10, "config-file-missing"},
	} {
		for how, read := range map[string]func(*rig){"reload": reload, "restart": (*rig).restart} {
			t.Run(name+"/"+how, func(t *testing.T) {
				t.Parallel()
				r := newRig(t, withRate(10))
				for _, step := range append(c.steps[:len(c.steps):len(c.steps)], read) {
					step(r)
				}
				r.wantRate(c.rate)
				if r.troubles("config") != c.trouble {
					t.Errorf("the troubles are %q, want %q", r.troubles("config"), c.trouble)
				}
			})
		}
	}
}

func TestApplyEndsAConflictAtOnce(t *testing.T) {
	r := newRig(t, withRate(10))
	r.mustSet(withRate(30))
	r.write(withRate(20))
	r.restart()
	r.mustSet(withRate(40))
	if r.troubles("config") != "config-conflict" {
		t.Fatal("a plain Set has settled the conflict")
	}
	r.apply(withRate(40))
	if r.troubles("config") != "" {
		t.Errorf("the troubles are still %q", r.troubles("config"))
	}
}

func TestFirstStart(t *testing.T) {
	r := newRig(t, "# nothing yet\n")
	r.wantConfig("{}")
	if r.troubles("") != "" || r.revision() != 0 {
		t.Errorf("revision %d, with troubles %q", r.revision(), r.troubles(""))
	}
	r.stop()
	r.write("nrps: [{id: 0}]\n")
	if err := r.start(); !strings.Contains(fmt.Sprint(err), "nrpd.yaml:1: /nrps/nrp/id") {
		t.Errorf("with nothing stored, a wrong file gives %v", err)
	}
	if _, err := os.Stat(filepath.Join(r.dir, "gnmi.sock")); err == nil {
		t.Error("the socket appeared")
	}
}

func TestSavedExportKeepsItsSecrets(t *testing.T) {
	withPassword := func(name, password string) string {
		return fmt.Sprintf("system: {name: %s}\nbgp: {asn: 1, neighbors: [{address: 127.0.0.1, asn: 1, password: %q}]}\n", name, password)
	}
	// Only the first feature, system, runs, because BGP would open sockets.
	r := newAlteredRig(t, withPassword("a", "hunter2"), func(all []feature.Feature) []feature.Feature { return all[:1] })
	want := func(name, troubles string) {
		t.Helper()
		_ = r.d.Reload(t.Context()) // what follows shows how it went
		stored, err := r.d.store.At(r.revision())
		lab.Check(t, err)
		if !tree.Equal(stored, r.parse(withPassword(name, "hunter2"))) || r.troubles("config") != troubles {
			t.Fatalf("the troubles are %q, and the store has\n%s", r.troubles("config"), tree.AppendYAML(nil, stored))
		}
	}
	r.write(withPassword("b", tree.Hidden))
	want("b", "")

	r.mustSet(withPassword("c", tree.Hidden))
	r.write(withPassword("d", tree.Hidden))
	want("c", "config-conflict")
	r.write(withPassword("c", tree.Hidden))
	r.apply(withPassword("c", tree.Hidden))
	want("c", "")

	r.write(strings.Replace(withPassword("c", tree.Hidden), "127.0.0.1", "127.0.0.2", 1))
	want("c", "config-file-refused")
}
