package store

import (
	"cmp"
	"errors"
	"fmt"
	"runtime/debug"
	"syscall"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/nrpd/nrpd/yang/tree"
)

// openAndLoad reads the whole file in read-only mode.
func (s *Store) openAndLoad() (config tree.Node, err error) {
	if err := checkLayout(s.file); err != nil {
		return config, err
	}
	err = catchPanic(func() error {
		if s.db, err = openFile(s.file, true); err != nil {
			return err
		}
		return s.db.View(func(tx *bolt.Tx) error {
			if config, err = s.load(tx); err != nil {
				return err
			}
			return checkPages(tx)
		})
	})
	return config, err
}

// checkPages fails unless each page is either free or used exactly once.
func checkPages(tx *bolt.Tx) (err error) {
	for fault := range tx.Check() {
		err = cmp.Or(err, fault)
	}
	return err
}

// catchPanic returns an error if bbolt panics or faults on a damaged page.
func catchPanic(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a page is unreadable (%v)", cause)
		}
	}()
	return f()
}

// newerError says that a later release wrote the store.
type newerError string

func (e newerError) Error() string { return string(e) }

func (s *Store) explain(err error) error {
	startOver := fmt.Sprintf("move it aside (mv %[1]s %[1]s.old) and start again from the configuration file, "+
		"which loses the history and all changes made over gNMI", s.file)
	_, newer := errors.AsType[newerError](err)
	_, isSyscall := errors.AsType[syscall.Errno](err)
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("the store %s is in use by another nrpd; give each its own --state-dir", s.file)
	case newer:
		return fmt.Errorf("the store %s is from a newer release: %w. It was left as it is. Install that release again, or %s", s.file, err, startOver)
	case isSyscall:
		return fmt.Errorf("open the store: %w", err)
	}
	return fmt.Errorf("the store %s is damaged: %w. It was left as it is. Restore it from a backup, or %s", s.file, err, startOver)
}
