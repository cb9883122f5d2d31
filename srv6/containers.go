package srv6

// set is a set whose zero value is ready for use.
type set[T comparable] map[T]struct{}

func (s *set[T]) add(v T) {
	if *s == nil {
		*s = set[T]{}
	}
	(*s)[v] = struct{}{}
}

func (s *set[T]) has(v T) bool {
	_, ok := (*s)[v]
	return ok
}

// take empties the set and returns what it held.
func (s *set[T]) take() set[T] {
	all := *s
	*s = nil
	return all
}

func (s *set[T]) merge(other set[T]) {
	for v := range other {
		s.add(v)
	}
}

// index maps a key to a set, and keeps no empty ones.
type index[K, V comparable] map[K]set[V]

func (x index[K, V]) add(key K, v V) {
	members := x[key]
	members.add(v)
	x[key] = members
}

func (x index[K, V]) remove(key K, v V) {
	if delete(x[key], v); len(x[key]) == 0 {
		delete(x, key)
	}
}

// pool gives out the places of an eBPF array, keeping to its low end.
type pool[T ~uint16 | ~uint32] struct {
	// The places from used up have never been given out.
	size, used int
	free       []T
}

// newPool makes a pool of which some places are already taken.
func newPool[T ~uint16 | ~uint32](size int, taken set[T]) pool[T] {
	p := pool[T]{size: size}
	for place := range taken {
		p.used = max(p.used, int(place)+1)
	}
	for place := range p.used {
		if !taken.has(T(place)) {
			p.put(T(place))
		}
	}
	return p
}

func (p *pool[T]) take() (place T, ok bool) {
	if len(p.free) > 0 {
		place, p.free = p.free[0], p.free[1:]
		return place, true
	}
	if p.used >= p.size {
		return 0, false
	}
	p.used++
	return T(p.used - 1), true
}

func (p *pool[T]) put(place T) { p.free = append(p.free, place) }
