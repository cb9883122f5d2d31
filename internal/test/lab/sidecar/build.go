package sidecar

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// Program is the path of "nrpd" or "nrpctl". They are taken from the folder
// that NRPD_BIN names, or else built from this checkout on first use.
func Program(t lab.TB, name string) string {
	t.Helper()
	dir, err := programs()
	lab.Check(t, err)
	return filepath.Join(dir, name)
}

var programs = sync.OnceValues(func() (string, error) {
	if dir := os.Getenv("NRPD_BIN"); dir != "" {
		return dir, nil
	}
	goMod, err := lab.Output(exec.Command("go", "env", "GOMOD"))
	if err != nil {
		return "", err
	}
	root := filepath.Dir(strings.TrimSpace(goMod))
	// The tests of several packages may get here at once.
	lock, err := os.Open(root)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return "", err
	}
	dir := filepath.Join(root, ".cache", "bin")
	_, err = lab.Output(exec.Command("go", "build", "-C", root, "-o", dir+"/", "./cmd/..."))
	return dir, err
})
