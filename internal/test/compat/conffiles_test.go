package compat

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// If both the package and the operator have changed one of these files, dpkg stops
// the upgrade to ask which to keep.
func TestPackagedConfigurationIsUnchanged(t *testing.T) {
	for _, name := range []string{"nrpd.yaml", "nrpd.default"} {
		released, err := os.ReadFile(filepath.Join(lastRelease(t).source, "packaging", name))
		lab.Check(t, err)
		current, err := os.ReadFile(filepath.Join(checkout, "packaging", name))
		lab.Check(t, err)
		if diff := cmp.Diff(string(released), string(current)); diff != "" {
			t.Errorf("packaging/%s differs from the last release's:\n%s", name, diff)
		}
	}
}
