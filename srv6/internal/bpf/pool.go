package bpf

import "github.com/nrpd/nrpd/internal/set"

// pool gives out the indexes of an eBPF array, keeping to its low end.
type pool[T ~uint16 | ~uint32] struct {
	size int
	// The indexes from next up have never been given out, except for those in
	// adopted, which an earlier daemon did.
	next    int
	adopted set.Set[T]
	free    []T
	// end is above every index that has been in use.
	end int
}

func (p *pool[T]) adopt(index T) {
	p.adopted.Add(index)
	p.end = max(p.end, int(index)+1)
}

func (p *pool[T]) take() (index T, ok bool) {
	if len(p.free) > 0 {
		index = p.free[0]
		p.free = p.free[1:]
		return index, true
	}
	for p.next < p.size {
		index = T(p.next)
		p.next++
		if !p.adopted.Has(index) {
			p.end = max(p.end, p.next)
			return index, true
		}
		delete(p.adopted, index)
	}
	return 0, false
}

func (p *pool[T]) put(index T) {
	if p.adopted.Has(index) {
		delete(p.adopted, index)
		return
	}
	p.free = append(p.free, index)
}
