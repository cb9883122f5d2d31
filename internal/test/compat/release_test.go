package compat

import (
	"io/fs"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

// checkout is the root of this repository, from the folder that tests run in.
const checkout = "../../.."

// A release is a source tree and the programs built from it.
type release struct{ name, source, nrpd, nrpctl string }

var lastReleaseFolder = sync.OnceValues(func() (string, error) {
	folder, err := lab.Output(exec.Command(filepath.Join(checkout, "scripts", "last-release")))
	return strings.TrimSpace(folder), err
})

func lastRelease(t *testing.T) release {
	t.Helper()
	folder, err := lastReleaseFolder()
	lab.Check(t, err)
	return release{"the last release", folder + "/src", folder + "/bin/nrpd", folder + "/bin/nrpctl"}
}

func thisCheckout(t *testing.T) release {
	t.Helper()
	source, err := filepath.Abs(checkout)
	lab.Check(t, err)
	// go test reuses a result until a folder that the test has read changes. It
	// cannot see what the compiler and apidiff read on the test's behalf.
	lab.Check(t, filepath.WalkDir(source, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && path != source && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return err
	}))
	return release{"this checkout", source, sidecar.Program(t, "nrpd"), sidecar.Program(t, "nrpctl")}
}
