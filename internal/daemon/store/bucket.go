package store

import (
	"bytes"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	bolt "go.etcd.io/bbolt"
)

const dataPrefix = "data/"

// Bucket is a durable map that a feature keeps for itself, outside the history.
// What it writes there is part of the store's format.
type Bucket struct {
	store *Store
	name  []byte
}

// Bucket returns the bucket of that name, which is empty until it is written.
func (s *Store) Bucket(name string) Bucket { return Bucket{s, []byte(dataPrefix + name)} }

// Load returns every entry of the bucket.
func (b Bucket) Load() (map[string][]byte, error) {
	all := map[string][]byte{}
	return all, b.store.view(func(tx *bolt.Tx) error {
		bucket := tx.Bucket(b.name)
		if bucket == nil {
			return nil
		}
		return each(bucket, func(key, value []byte) error {
			all[string(key)] = bytes.Clone(value)
			return nil
		})
	})
}

// Save writes changed entries, all or none. An empty value deletes.
func (b Bucket) Save(changed map[string][]byte) error {
	if len(changed) == 0 {
		return nil
	}
	return b.store.update(func(tx *bolt.Tx) error {
		bucket, err := tx.CreateBucketIfNotExists(b.name)
		if err != nil {
			return err
		}
		for _, key := range slices.Sorted(maps.Keys(changed)) {
			if _, err := replace(bucket, record{[]byte(key), changed[key]}); err != nil {
				return err
			}
		}
		return nil
	})
}

func checkBuckets(tx *bolt.Tx) error {
	return tx.ForEach(func(name []byte, b *bolt.Bucket) error {
		if !bytes.HasPrefix(name, []byte(dataPrefix)) {
			return nil
		}
		return each(b, func(_, _ []byte) error { return nil })
	})
}

// Allocations keeps the addresses that the data plane has given to SIDs, by name.
type Allocations struct{ bucket Bucket }

// Allocations returns the store's SID allocations.
func (s *Store) Allocations() Allocations { return Allocations{s.Bucket("allocations")} }

// Load returns every allocation.
func (a Allocations) Load() (map[string]netip.Addr, error) {
	stored, err := a.bucket.Load()
	if err != nil {
		return nil, err
	}
	all := make(map[string]netip.Addr, len(stored))
	for name, value := range stored {
		addr, ok := netip.AddrFromSlice(value)
		if !ok {
			return nil, fmt.Errorf("the stored address of SID %q has %d bytes", name, len(value))
		}
		all[name] = addr
	}
	return all, nil
}

// Save writes changed allocations. The zero address deletes.
func (a Allocations) Save(changed map[string]netip.Addr) error {
	values := make(map[string][]byte, len(changed))
	for name, addr := range changed {
		values[name] = addr.AsSlice()
	}
	return a.bucket.Save(values)
}
