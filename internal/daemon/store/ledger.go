package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/nrpd/nrpd/yang/tree"
)

const (
	ledgerName   = "sids.db"
	ledgerBucket = "addresses"
)

// Ledger records which addresses SIDs have had. It has its own file, so that it
// survives a damaged store and is newer than a restored backup. The file is
// made by the first write. A Ledger is safe for concurrent use.
type Ledger struct {
	file   string
	schema *tree.Schema

	mu    sync.Mutex
	store *Store // This is nil until the file is open.
}

// NewLedger returns the ledger in dir. The caller has the store there open,
// which keeps other daemons out.
func NewLedger(dir string, schema *tree.Schema) *Ledger {
	return &Ledger{file: filepath.Join(dir, ledgerName), schema: schema}
}

// Load returns every record. The ledger can be rebuilt for the SIDs in service,
// so a damaged one is moved aside, and the error says so.
func (l *Ledger) Load() (map[string][]byte, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, err := os.Lstat(l.file); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	err := l.open()
	if err == nil {
		return l.store.Bucket(ledgerBucket).Load()
	}
	_, newer := errors.AsType[newerError](err)
	_, isSyscall := errors.AsType[syscall.Errno](err)
	if newer || isSyscall || errors.Is(err, bolterrors.ErrTimeout) {
		return nil, err
	}
	if failed := os.Rename(l.file, l.file+".old"); failed != nil {
		return nil, errors.Join(err, failed)
	}
	return nil, fmt.Errorf("%w; it was moved to %s.old", err, l.file)
}

// Save writes changed records, all or none. An empty value deletes.
func (l *Ledger) Save(changed map[string][]byte) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.open(); err != nil {
		return err
	}
	return l.store.Bucket(ledgerBucket).Save(changed)
}

func (l *Ledger) open() error {
	if l.store != nil {
		return nil
	}
	if err := createIfMissing(l.file); err != nil {
		return fmt.Errorf("create %s: %w", l.file, err)
	}
	s := &Store{file: l.file, schema: l.schema}
	if _, err := s.open(); err != nil {
		return errors.Join(fmt.Errorf("%s: %w", l.file, err), s.Close())
	}
	l.store = s
	return nil
}

// Close releases the file.
func (l *Ledger) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.store == nil {
		return nil
	}
	return l.store.Close()
}
