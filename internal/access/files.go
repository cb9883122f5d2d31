package access

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/nrpd/nrpd/internal/textfile"
)

// reloading is a value made from files, and made again when their content
// changes. The files are small, so it reads them at each use. Comparing
// modification times could miss a change.
type reloading[T any] struct {
	files []string
	parse func(contents [][]byte) (T, error)
	log   *slog.Logger

	mu        sync.Mutex
	contents  [][]byte
	value     T
	lastError string
}

func newReloading[T any](log *slog.Logger, parse func([][]byte) (T, error), files ...string) (*reloading[T], error) {
	r := &reloading[T]{files: files, parse: parse, log: log}
	_, err := r.load()
	return r, err
}

func (r *reloading[T]) load() (changed bool, err error) {
	contents := make([][]byte, len(r.files))
	for i, file := range r.files {
		if contents[i], err = textfile.Read(file); err != nil {
			return false, err
		}
	}
	if slices.EqualFunc(contents, r.contents, bytes.Equal) {
		return false, nil
	}
	value, err := r.parse(contents)
	if err != nil {
		return false, fmt.Errorf("%s: %w", strings.Join(r.files, ", "), err)
	}
	r.contents = contents
	r.value = value
	return true, nil
}

// get keeps the last good value while the files are broken, as they are for a
// moment when a certificate is replaced before its key.
func (r *reloading[T]) get() T {
	r.mu.Lock()
	defer r.mu.Unlock()
	changed, err := r.load()
	switch {
	case err == nil:
		r.lastError = ""
		if changed {
			r.log.Info("reloaded", "files", r.files)
		}
	case err.Error() != r.lastError:
		r.lastError = err.Error()
		r.log.Error("cannot reload; the last valid version stays in force", "error", err)
	}
	return r.value
}

// replaceFile writes a file atomically, and keeps its mode and owner. Only
// the owner can read a new file.
func replaceFile(file string, data []byte) error {
	if target, err := filepath.EvalSymlinks(file); err == nil {
		file = target
	}
	tmp, err := os.CreateTemp(filepath.Dir(file), ".nrpd")
	if err != nil {
		return err
	}
	defer os.Remove(tmp.Name()) // This does nothing after a successful rename.
	_, err = tmp.Write(data)
	if old, statErr := os.Stat(file); statErr == nil {
		owner := old.Sys().(*syscall.Stat_t)
		err = errors.Join(err, tmp.Chown(int(owner.Uid), int(owner.Gid)), tmp.Chmod(old.Mode()))
	}
	if err := errors.Join(err, tmp.Sync(), tmp.Close()); err != nil {
		return fmt.Errorf("write %s: %w", file, err)
	}
	return os.Rename(tmp.Name(), file)
}
