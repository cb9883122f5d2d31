package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// incompatible returns what apidiff finds between two versions of the module.
func incompatible(t *testing.T, oldSource, nextSource string) []string {
	t.Helper()
	tool, err := lab.Output(exec.Command("go", "tool", "-n", "apidiff"))
	lab.Check(t, err)
	apidiff := func(dir string, args ...string) string {
		cmd := exec.Command(strings.TrimSpace(tool), append([]string{"-m"}, args...)...)
		cmd.Dir = dir
		output, err := lab.Output(cmd)
		lab.Check(t, err)
		return output
	}
	const module = "github.com/nrpd/nrpd"
	exported := filepath.Join(t.TempDir(), "old")
	apidiff(oldSource, "-w", exported, module)
	return strings.FieldsFunc(apidiff(nextSource, "-incompatible", exported, module), func(r rune) bool { return r == '\n' })
}

func TestExportedNamesAreKept(t *testing.T) {
	changes := incompatible(t, lastRelease(t).source, thisCheckout(t).source)
	// This constant is there to change.
	changes = slices.DeleteFunc(changes, func(change string) bool { return strings.HasPrefix(change, "- ./yang.Revision: value changed") })
	if len(changes) > 0 {
		t.Errorf("since the last release:\n%s", strings.Join(changes, "\n"))
	}
}

func TestExportedNamesGuardCanFail(t *testing.T) {
	module := func(public, internal string) string {
		dir := t.TempDir()
		for name, text := range map[string]string{
			"go.mod": "module github.com/nrpd/nrpd\ngo 1.26\n", "p/p.go": "package p\n" + public, "internal/p/p.go": "package p\n" + internal,
		} {
			lab.Check(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
			lab.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
		}
		return dir
	}
	old := module("func F(int) {}", "func G() {}")
	wantLost(t, incompatible(t, old, module("func F(int) {}; func H() {}", "")), "")
	wantLost(t, incompatible(t, old, module("func F(string) {}", "")), "p.F: changed")
	wantLost(t, incompatible(t, old, module("", "")), "p.F: removed")
}
