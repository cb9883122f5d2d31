package store

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/nrpd/nrpd/yang/tree"
)

// The history keeps the latest commit, and as many before it as fit both limits.
const (
	maxHistory      = 100
	maxHistoryBytes = 64 << 20
)

// Status is what is stored beside the configuration.
type Status struct {
	// The store sets Revision and Digest.
	Revision uint64   `json:"revision"`
	Digest   Digest   `json:"digest"`
	File     File     `json:"file"`
	Pending  *Pending `json:"pending,omitempty"`
}

// File describes the configuration file as it was when the daemon last handled it.
type File struct {
	// Hash covers the file's bytes. Digest covers the configuration that they parse to.
	Hash   string `json:"hash"`
	Digest Digest `json:"digest"`
	// Own covers that configuration without lines and drain marks. nrpd 0.1 did not store it.
	Own Digest `json:"own-digest,omitempty"`
}

// Pending is a commit that waits to be confirmed.
type Pending struct {
	ID         string        `json:"id"`
	User       string        `json:"user"`
	Deadline   time.Time     `json:"deadline"`
	Timeout    time.Duration `json:"timeout"`
	RollbackTo uint64        `json:"rollback-to"`
	// Uptime is the deadline on a clock that is never stepped. It is valid as
	// long as the kernel's boot ID is Boot. Older stores have neither.
	Boot   string        `json:"boot,omitempty"`
	Uptime time.Duration `json:"uptime,omitempty"`
}

// Commit is an entry of the history.
type Commit struct {
	Time        time.Time `json:"time"`
	User        string    `json:"user"`
	Source      string    `json:"source"`
	Comment     string    `json:"comment,omitempty"`
	Changes     []string  `json:"changes"`
	ChangeCount uint32    `json:"change-count"`
	// Freed holds the allocated addresses that SIDs may have lost in this commit, by name.
	// History leaves it out; see FreedSince.
	Freed map[string]netip.Addr `json:"freed,omitempty"`
	// The store sets Revision and UndoBytes.
	Revision  uint64 `json:"revision"`
	UndoBytes int    `json:"undo-bytes"`
}

// Status returns what was last stored.
func (s *Store) Status() Status { return s.status }

// History returns the commits that can be undone, oldest first. The caller must not change it.
func (s *Store) History() []Commit { return s.history }

func revisionKey(revision uint64) []byte { return binary.BigEndian.AppendUint64(nil, revision) }

func putJSON(b *bolt.Bucket, key []byte, v any) error {
	value, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return put(b, key, value)
}

func putStatus(tx *bolt.Tx, status Status) error {
	return putJSON(tx.Bucket(metaBucket), statusKey, status)
}

// load reads and checks everything, so that damage shows now and not in a commit.
func (s *Store) load(tx *bolt.Tx) (tree.Node, error) {
	if err := s.loadStatus(tx); err != nil {
		return tree.Node{}, err
	}
	var sum Digest
	config, err := assemble(s.schema, func(visit func(key, value []byte) error) error {
		return each(tx.Bucket(configBucket), func(key, value []byte) error {
			sum += record{key, value}.digest()
			return visit(key, value)
		})
	})
	if err == nil && sum != s.status.Digest {
		err = errors.New("records are missing")
	}
	if err != nil {
		return tree.Node{}, err
	}
	return config, errors.Join(s.loadHistory(tx), checkBuckets(tx))
}

func (s *Store) loadStatus(tx *bolt.Tx) error {
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return errors.New("it is not a store of nrpd's")
	}
	switch found, err := strconv.Atoi(string(meta.Get(formatKey))); {
	case err != nil || found < 1:
		return errors.New("it names no format")
	case found > format:
		return newerError(fmt.Sprintf("it has format %d, and this one reads up to %d", found, format))
	}
	value, err := unseal(statusKey, meta.Get(statusKey))
	if err != nil {
		return err
	}
	return json.Unmarshal(value, &s.status)
}

func (s *Store) loadHistory(tx *bolt.Tx) error {
	err := each(tx.Bucket(historyBucket), func(key, value []byte) error {
		var c Commit
		if err := json.Unmarshal(value, &c); err != nil {
			return err
		}
		c.Freed = nil
		s.history = append(s.history, c)
		return each(tx.Bucket(undoBucket).Bucket(key), func(_, _ []byte) error { return nil })
	})
	s.history = trimmed(s.history)
	return err
}

func trimmed(history []Commit) []Commit {
	size := 0
	for i, c := range slices.Backward(history) {
		size += c.UndoBytes
		if len(history)-i > maxHistory || size > maxHistoryBytes && i < len(history)-1 {
			return history[i+1:]
		}
	}
	return history
}

// updateConfig is update for writes that build on the configuration.
func (s *Store) updateConfig(write func(*bolt.Tx) error) error {
	if err := s.finishRevert(); err != nil {
		return err
	}
	return s.update(write)
}

// finishRevert completes a revert whose write failed, if there is one.
func (s *Store) finishRevert() error {
	if s.pendingRevert == nil {
		return nil
	}
	err := s.update(s.pendingRevert)
	if err == nil {
		s.pendingRevert = nil
	}
	return err
}

// SetStatus stores the file and the pending commit of status.
func (s *Store) SetStatus(status Status) error {
	status.Revision, status.Digest = s.status.Revision, s.status.Digest
	err := s.updateConfig(func(tx *bolt.Tx) error { return putStatus(tx, status) })
	if err == nil {
		s.status = status
	}
	return err
}

// SetPending replaces the pending commit with an equivalent one. The new value is
// used in this process even if the write fails.
func (s *Store) SetPending(pending *Pending) error {
	s.status.Pending = pending
	return s.SetStatus(s.status)
}

// Commit stores after in place of before, as the next revision. amend may change
// the file and the pending commit of the status that goes with it.
//
// revert undoes the commit, and must be called before any other change. If that
// write fails, the Store still behaves as if it had succeeded, and tries again
// before its next write and at Close.
func (s *Store) Commit(before, after tree.Node, c Commit, amend func(*Status)) (revert func() error, err error) {
	oldStatus, oldHistory := s.status, s.history
	status := s.status
	status.Revision++
	c.Revision = status.Revision
	key := revisionKey(c.Revision)
	records := changedRecords(before, after)
	begun := false
	err = s.updateConfig(func(tx *bolt.Tx) error {
		begun = true
		// History that the previous commit made too old is deleted only now, so that
		// reverting that commit loses nothing.
		if err := s.dropOldHistory(tx); err != nil {
			return err
		}
		undo, err := tx.Bucket(undoBucket).CreateBucket(key)
		if err != nil {
			return err
		}
		undo.FillPercent = 1
		config := tx.Bucket(configBucket)
		for _, r := range records {
			old, err := replace(config, r)
			if err == nil {
				err = put(undo, old.key, old.value)
			}
			if err != nil {
				return err
			}
			status.Digest += r.digest() - old.digest()
			c.UndoBytes += len(old.key) + len(old.value)
		}
		amend(&status)
		return errors.Join(putJSON(tx.Bucket(historyBucket), key, c), putStatus(tx, status))
	})
	undoWrite := func(tx *bolt.Tx) error { return undoCommit(tx, key, oldStatus) }
	if err != nil {
		if begun {
			s.pendingRevert = undoWrite // A write can reach the disk even if its fsync fails.
		}
		return nil, err
	}
	c.Freed = nil
	s.status = status
	s.history = trimmed(append(slices.Clip(s.history), c))
	return func() error {
		s.status = oldStatus
		s.history = oldHistory
		s.pendingRevert = undoWrite
		return s.finishRevert()
	}, nil
}

// undoCommit removes the latest commit, if it was written.
func undoCommit(tx *bolt.Tx, revision []byte, before Status) error {
	undo := tx.Bucket(undoBucket).Bucket(revision)
	if undo == nil {
		return nil
	}
	err := each(undo, func(key, value []byte) error {
		_, err := replace(tx.Bucket(configBucket), record{key, value})
		return err
	})
	return errors.Join(err, dropCommit(tx, revision), putStatus(tx, before))
}

// replace writes or deletes a record, and returns the one that was there.
func replace(config *bolt.Bucket, r record) (old record, err error) {
	old.key = r.key
	if sealed := config.Get(r.key); sealed != nil {
		if old.value, err = unseal(r.key, sealed); err != nil {
			return old, err
		}
	}
	if len(r.value) == 0 {
		return old, config.Delete(r.key)
	}
	return old, put(config, r.key, r.value)
}

func dropCommit(tx *bolt.Tx, key []byte) error {
	return errors.Join(tx.Bucket(historyBucket).Delete(key), tx.Bucket(undoBucket).DeleteBucket(key))
}

func (s *Store) dropOldHistory(tx *bolt.Tx) error {
	for len(s.history) > 0 {
		key, _ := tx.Bucket(historyBucket).Cursor().First()
		if key == nil || binary.BigEndian.Uint64(key) >= s.history[0].Revision {
			break
		}
		if err := dropCommit(tx, bytes.Clone(key)); err != nil {
			return err
		}
	}
	return nil
}
