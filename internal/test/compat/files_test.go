//go:build kernel

package compat

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/linetest"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

func TestFilesKeepTheLinesOfTheLastRelease(t *testing.T) {
	last, current := lastRelease(t), thisCheckout(t)
	file := func(name string, withLine bool) string {
		config, err := tree.DecodeFile(yang.Schema(), "test", []byte(linetest.Base("b")+"system: {name: "+name+"}\n"), nil)
		lab.Check(t, err)
		if withLine {
			config = linetest.With(t, config, "b", &lines.Record{Line: linetest.Record("b", "gold", 1).InRelease01()})
		}
		return string(tree.AppendYAML(nil, config))
	}
	node := lab.New(t).Router("b")
	d := sidecar.New(node, sidecar.Options{Config: file("one", false)})
	start(d, last)
	// run requires a text in the output, and then a configuration. FILE stands for a file with the content.
	run := func(rel release, words, content, text, config string) {
		t.Helper()
		words = strings.Replace(words, "FILE", node.WriteFile("file.yaml", content), 1)
		output, err := node.Try(rel.nrpctl, append([]string{"--run-dir", d.RunDir}, strings.Fields(words)...)...)
		if got := d.Ctl("export"); !strings.Contains(fmt.Sprint(output, err), text) || got != config {
			t.Fatalf("%s of %s gives %q, %v, want %q. The configuration is\n%swant\n%s", words, rel.name, output, err, text, got, config)
		}
	}
	run(current, "apply --force FILE", file("one", true), "Brought back line gold", file("one", true))
	run(current, "apply FILE", file("two", false), "Revision 3", file("two", true))
	run(current, "apply --force --keep-lines FILE", file("three", false), "Revision 4", file("three", true))
	run(current, "rollback 2", "", "Revision 5", file("one", true))
	run(current, "rollback 1", "", "cannot keep lines", file("one", true))
	run(current, "rollback --force 1", "", "Removed line gold", file("one", false))
	run(current, "rollback --force", "", "Brought back line gold", file("one", true))

	// The line alone puts the old daemon in conflict with a new file.
	lab.Check(t, os.WriteFile(d.ConfigFile, []byte(file("four", false)), 0o600))
	d.Signal(syscall.SIGHUP)
	lab.Until(t, "the conflict", func() bool { return strings.Contains(d.Ctl("status", "--json"), "config-conflict") })
	lab.Check(t, d.Stop())
	start(d, current)
	// That nrpctl takes a file without lines for cut off, and its --force only overrides that.
	run(last, "apply --force FILE", file("four", false), "No changes", file("four", true))
	run(last, "apply --force FILE", file("five", false), "is in force", file("five", true))
}
