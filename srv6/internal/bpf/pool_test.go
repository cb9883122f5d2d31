package bpf

import (
	"testing"

	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
)

func TestPoolNeverGivesOutAnIndexTwice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const size = 8
		p, inUse := pool[Slot]{size: size}, map[Slot]bool{}
		for _, slot := range rapid.SliceOf(rapid.Uint32Range(0, size-1)).Draw(t, "adopted") {
			p.adopt(Slot(slot))
			inUse[Slot(slot)] = true
		}
		for _, n := range rapid.SliceOf(rapid.Uint32Range(0, 2*size)).Draw(t, "steps") {
			if inUse[Slot(n)] {
				p.put(Slot(n))
				delete(inUse, Slot(n))
				continue
			}
			slot, ok := p.take()
			if ok != (len(inUse) < size) || ok && (inUse[slot] || int(slot) >= p.end) {
				t.Fatalf("with %v in use, got %d, %v", inUse, slot, ok)
			}
			if ok {
				inUse[slot] = true
			}
		}
	})
}
