package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/nrpd/nrpd/yang/tree"
)

// ErrNoRevision says that the history does not reach a revision.
var ErrNoRevision = errors.New("no such revision")

// At returns the configuration as it was at a revision.
func (s *Store) At(revision uint64) (config tree.Node, err error) {
	latest := s.status.Revision
	if oldest := latest - uint64(len(s.history)); revision < oldest || revision > latest {
		return config, fmt.Errorf("%w: the history reaches from %d to %d, not to %d", ErrNoRevision, oldest, latest, revision)
	}
	if err := s.finishRevert(); err != nil {
		return config, err
	}
	err = s.view(func(tx *bolt.Tx) error {
		values := map[string][]byte{}
		collect := func(key, value []byte) error {
			values[string(key)] = value
			return nil
		}
		err := each(tx.Bucket(configBucket), collect)
		for r := latest; r > revision && err == nil; r-- {
			err = each(tx.Bucket(undoBucket).Bucket(revisionKey(r)), collect)
		}
		if err != nil {
			return err
		}
		maps.DeleteFunc(values, func(_ string, value []byte) bool { return len(value) == 0 })
		config, err = assemble(s.schema, func(visit func(key, value []byte) error) error {
			for _, key := range slices.Sorted(maps.Keys(values)) {
				if err := visit([]byte(key), values[key]); err != nil {
					return err
				}
			}
			return nil
		})
		return err
	})
	return config, err
}

// WithDigest returns the latest configuration in the history that has a digest.
// It reads only the changed records of the revisions that it passes.
func (s *Store) WithDigest(wanted Digest) (tree.Node, error) {
	if err := s.finishRevert(); err != nil {
		return tree.Node{}, err
	}
	revision, sum := s.status.Revision, s.status.Digest
	oldest := revision - uint64(len(s.history))
	err := s.view(func(tx *bolt.Tx) error {
		undone := map[string]Digest{}
		undo := func(key, value []byte) (err error) {
			later, seen := undone[string(key)]
			if sealed := tx.Bucket(configBucket).Get(key); !seen && sealed != nil {
				current := record{key: key}
				current.value, err = unseal(key, sealed)
				later = current.digest()
			}
			undone[string(key)] = record{key, value}.digest()
			sum += undone[string(key)] - later
			return err
		}
		for ; sum != wanted; revision-- {
			if revision == oldest {
				return ErrNoRevision
			}
			if err := each(tx.Bucket(undoBucket).Bucket(revisionKey(revision)), undo); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return tree.Node{}, err
	}
	return s.At(revision)
}

// FreedSince returns the allocated addresses that SIDs had at a revision that
// At has accepted, and have lost since.
func (s *Store) FreedSince(revision uint64) (map[string]netip.Addr, error) {
	freed := map[string]netip.Addr{}
	return freed, s.view(func(tx *bolt.Tx) error {
		for r := s.status.Revision; r > revision; r-- {
			var c Commit
			value, err := unseal(revisionKey(r), tx.Bucket(historyBucket).Get(revisionKey(r)))
			if err == nil {
				err = json.Unmarshal(value, &c)
			}
			if err != nil {
				return err
			}
			maps.Copy(freed, c.Freed)
		}
		return nil
	})
}
