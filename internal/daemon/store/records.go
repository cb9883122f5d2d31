package store

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/yang/tree"
)

// A record holds the root or one entry of a list, without the lists inside it,
// so that a commit writes only the entries that it changes. Its key is "/" and
// then each name and key of its path after a zero byte, which puts an entry
// before those inside it. Its value is JSON, or empty if there is no such entry.
type record struct{ key, value []byte }

const rootKey = "/"

var withoutLists = tree.JSONOptions{Filter: func(s *tree.Schema) bool { return s.Kind != tree.List }}

// changedRecords returns what turns one configuration into another, in order of key.
func changedRecords(before, after tree.Node) (records []record) {
	add := func(path tree.Path, before, after tree.Node) {
		var value []byte
		if after.Exists() {
			value = tree.AppendJSON(make([]byte, 0, 128), after, withoutLists)
		}
		if len(path) == 0 && string(value) == "{}" {
			value = nil
		}
		if !before.Exists() || !bytes.Equal(value, tree.AppendJSON(nil, before, withoutLists)) {
			records = append(records, record{recordKey(path), value})
		}
	}
	add(nil, before, after)
	tree.Diff(before, after, func(path tree.Path, before, after tree.Node) bool {
		if len(path[len(path)-1].Keys) > 0 {
			add(path, before, after)
		}
		return after.Schema().Name != "config" // A config container holds only leaves.
	})
	// bbolt takes quadratic time to insert many keys that are not sorted.
	slices.SortFunc(records, func(a, b record) int { return bytes.Compare(a.key, b.key) })
	return records
}

func recordKey(path tree.Path) []byte {
	key := append(make([]byte, 0, 80), rootKey...)
	for _, step := range path {
		key = append(append(key, 0), step.Schema.Name...)
		for _, value := range step.Keys {
			key = append(append(key, 0), value.String()...)
		}
	}
	return key
}

func parseKey(root *tree.Schema, key []byte) (tree.Path, error) {
	var path tree.Path
	words := strings.Split(string(key), "\x00")[1:]
	for s := root; len(words) > 0; words = words[1+len(s.Keys):] {
		s = s.Child(words[0])
		if s == nil || len(words) <= len(s.Keys) {
			return nil, fmt.Errorf("this one has no %q under %s", words[0], path)
		}
		step := tree.Step{Schema: s}
		for i, leaf := range s.Keys {
			value, err := leaf.Parse(words[1+i])
			if err != nil {
				return nil, fmt.Errorf("%s: %w", s, err)
			}
			step.Keys = append(step.Keys, value)
		}
		path = append(path, step)
	}
	return path, nil
}

// assemble makes a configuration from the records that source visits.
func assemble(root *tree.Schema, source func(visit func(key, value []byte) error) error) (tree.Node, error) {
	editor := tree.Edit(root.Empty())
	err := source(func(key, value []byte) error {
		path, err := parseKey(root, key)
		var n tree.Node
		if err == nil {
			n, err = tree.DecodeJSON(root, path, value)
		}
		if err == nil {
			err = editor.Merge(path, n)
		}
		if err != nil {
			// The record has passed its checksum, so a newer release must have written it.
			return newerError(err.Error())
		}
		return nil
	})
	return editor.Done(), err
}

// Digest identifies a configuration. It is a sum over records, so a commit can
// update it from the changed records alone. An empty configuration has digest zero.
type Digest uint64

// DigestOf returns the digest that a store would have with a configuration.
func DigestOf(config tree.Node) (sum Digest) {
	for _, r := range changedRecords(config.Schema().Empty(), config) {
		sum += r.digest()
	}
	return sum
}

func (r record) digest() Digest {
	if len(r.value) == 0 {
		return 0
	}
	hash := sha256.Sum256(append(append(append(make([]byte, 0, 512), r.key...), 0), r.value...))
	return Digest(binary.BigEndian.Uint64(hash[:]))
}
