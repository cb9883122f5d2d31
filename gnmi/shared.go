package gnmi

import (
	"slices"
	"sync"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/nrpd/nrpd/yang/tree"
)

// maxShared is how many bytes are kept with one sample. Past that, each
// subscriber encodes for itself as it sends.
const maxShared = 64 << 20

// An encodingJob is all that decides the bytes that a pattern gives in a sample.
type encodingJob struct {
	pattern     string
	before      tree.Node
	want        class
	depth       int
	encoding    gpb.Encoding
	deletesOnly bool
}

// sharedEncodings lets the subscribers of one sample encode it once between them.
type sharedEncodings struct {
	mu   sync.Mutex // held while encoding, but never while sending
	done map[encodingJob][][]byte
	size int
}

// get returns the content of the notifications that w would write, without
// their headers. It reports false if there is no room to keep them.
func (s *sharedEncodings) get(w leafWriter, p pattern, before, after tree.Node) ([][]byte, bool) {
	if s == nil {
		return nil, false
	}
	job := encodingJob{p.key(), before, w.want, w.depth, w.encoding, w.deletesOnly}
	s.mu.Lock()
	defer s.mu.Unlock()
	bodies, ok := s.done[job]
	if ok || s.size >= maxShared {
		return bodies, ok
	}
	w.encoder = &encoder{encoding: w.encoding}
	w.full = func() bool {
		if !w.empty() {
			bodies = append(bodies, slices.Clone(w.buf))
			s.size += len(w.buf)
			w.reset()
		}
		return s.size < maxShared
	}
	if !w.write(p, before, after) || !w.full() {
		return nil, false
	}
	s.done[job] = bodies
	return bodies, true
}
