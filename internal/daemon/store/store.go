// Package store keeps the configuration, its history and the allocated SIDs in
// one bbolt file. Each write is all or nothing, and on disk when it returns.
// The package is not for use outside nrpd.
//
// Format 1, which every later release must open, has these buckets:
//
//	meta          "format": the number, as text; "status": Status, as JSON
//	config        the records of the configuration: see records.go
//	history       revision: Commit, as JSON
//	undo          revision: a bucket of the records as they were before it
//	data/NAME     what a feature keeps: see Bucket
//
// Revisions are 8 bytes, big-endian. Each value but the format ends in a
// checksum, because bbolt checks only its own meta pages. A second file of this
// format holds the Ledger.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/nrpd/nrpd/yang/tree"
)

// fileName is the store's name in the state folder.
const fileName = "nrpd.db"

const format = 1

var (
	metaBucket    = []byte("meta")
	configBucket  = []byte("config")
	historyBucket = []byte("history")
	undoBucket    = []byte("undo")
	formatKey     = []byte("format")
	statusKey     = []byte("status")
)

// Store is an open store. Buckets are safe for concurrent use; the methods that
// concern the configuration must be called by one goroutine at a time.
type Store struct {
	file   string
	schema *tree.Schema

	status  Status
	history []Commit
	// pendingRevert is a revert that failed, and must succeed before any other commit.
	pendingRevert func(*bolt.Tx) error

	mu sync.Mutex
	db *bolt.DB // This is read-only while the disk is, and nil if reopening failed.
}

// Open opens or creates the store in dir, and returns the configuration in it.
// It writes nothing to a store that is damaged or of a newer format.
func Open(dir string, schema *tree.Schema) (*Store, tree.Node, error) {
	s := &Store{file: filepath.Join(dir, fileName), schema: schema}
	if err := createIfMissing(s.file); err != nil {
		return nil, tree.Node{}, fmt.Errorf("create the store %s: %w", s.file, err)
	}
	config, err := s.open()
	if err != nil {
		return nil, tree.Node{}, errors.Join(s.explain(err), s.Close())
	}
	return s, config, nil
}

func (s *Store) open() (tree.Node, error) {
	config, err := s.openAndLoad()
	if err != nil {
		return config, err
	}
	// A read-only disk must not keep the router from starting.
	err = s.makeWritable()
	if errors.Is(err, syscall.EROFS) && s.db != nil {
		err = nil
	}
	return config, err
}

// Close releases the file.
func (s *Store) Close() error {
	err := s.finishRevert()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db == nil {
		return err
	}
	return errors.Join(err, s.db.Close())
}

func createIfMissing(file string) error {
	if _, err := os.Lstat(file); errors.Is(err, fs.ErrNotExist) {
		return create(file)
	}
	return nil
}

// create writes a new store and then renames it, so that a file with the final
// name is never incomplete.
func create(file string) error {
	dir, partial := filepath.Dir(file), file+".new"
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if err := os.Remove(partial); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	db, err := openFile(partial, false)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		for _, name := range [][]byte{metaBucket, configBucket, historyBucket, undoBucket} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return errors.Join(tx.Bucket(metaBucket).Put(formatKey, []byte(strconv.Itoa(format))), putStatus(tx, Status{}))
	})
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	if err := os.Rename(partial, file); err != nil {
		return err
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func openFile(file string, readOnly bool) (*bolt.DB, error) {
	return bolt.Open(file, 0o600, &bolt.Options{
		ReadOnly: readOnly, PreLoadFreelist: true, Timeout: 2 * time.Second, FreelistType: bolt.FreelistMapType, NoStatistics: true,
	})
}

// makeWritable reopens the file if it is open only for reading. If that fails
// it goes back to reading.
func (s *Store) makeWritable() error {
	if s.db != nil && !s.db.IsReadOnly() {
		return nil
	}
	if s.db != nil {
		if err := s.db.Close(); err != nil {
			return err
		}
	}
	s.db = nil
	return catchPanic(func() (err error) {
		if s.db, err = openFile(s.file, false); err != nil {
			s.db, _ = openFile(s.file, true) // The first error is the more useful one.
		}
		return err
	})
}

func (s *Store) update(write func(*bolt.Tx) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.makeWritable()
	if err == nil {
		err = catchPanic(func() error { return s.db.Update(write) })
	}
	if err != nil {
		return fmt.Errorf("cannot write the store: %w", err)
	}
	return nil
}

func (s *Store) view(read func(*bolt.Tx) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db == nil {
		return fmt.Errorf("the store %s could not be reopened", s.file)
	}
	return catchPanic(func() error { return s.db.View(read) })
}
