// Package set has the sets and indexes that Go's maps make clumsy. It is not for
// use outside nrpd.
package set

// Set is a set whose zero value is ready for use.
type Set[T comparable] map[T]struct{}

// Add puts a value into the set.
func (s *Set[T]) Add(v T) {
	if *s == nil {
		*s = Set[T]{}
	}
	(*s)[v] = struct{}{}
}

// AddAll puts all of another set's values into the set.
func (s *Set[T]) AddAll(other Set[T]) {
	for v := range other {
		s.Add(v)
	}
}

// Has reports whether a value is in the set.
func (s *Set[T]) Has(v T) bool {
	_, ok := (*s)[v]
	return ok
}

// Take empties the set and returns what it held.
func (s *Set[T]) Take() Set[T] {
	all := *s
	*s = nil
	return all
}

// Index maps a key to a set. It keeps no empty sets.
type Index[K, V comparable] map[K]Set[V]

// Add puts a value into a key's set.
func (x Index[K, V]) Add(key K, v V) {
	members := x[key]
	members.Add(v)
	x[key] = members
}

// Remove takes a value out of a key's set.
func (x Index[K, V]) Remove(key K, v V) {
	delete(x[key], v)
	if len(x[key]) == 0 {
		delete(x, key)
	}
}

// Growth is by how many entries a change makes a table longer. A nil entry in the
// change is a deletion.
func Growth[K comparable, V, W any](change map[K]*V, table map[K]*W) (n int) {
	for key, v := range change {
		switch {
		case v != nil && table[key] == nil:
			n++
		case v == nil && table[key] != nil:
			n--
		}
	}
	return n
}
