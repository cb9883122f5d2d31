package pass

import "github.com/nrpd/nrpd/internal/set"

// Work holds the keys that a part has to reconcile. The zero value is empty.
type Work[K comparable] struct {
	dirty, failed set.Set[K]
}

// Add marks a key for the next pass.
func (w *Work[K]) Add(key K) { w.dirty.Add(key) }

// AddAll marks keys for the next pass.
func (w *Work[K]) AddAll(keys set.Set[K]) { w.dirty.AddAll(keys) }

// AddLater marks a key for the pass after the next Retry.
func (w *Work[K]) AddLater(key K) { w.failed.Add(key) }

// Retry marks the keys that were put off.
func (w *Work[K]) Retry() { w.dirty.AddAll(w.failed.Take()) }

// Take returns the marked keys, and clears the marks.
func (w *Work[K]) Take() set.Set[K] { return w.dirty.Take() }
