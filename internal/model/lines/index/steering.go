package index

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/model/typed"
)

type policyKey struct {
	color    uint32
	endpoint netip.Addr
}

// steering is what one policy steers.
type steering struct {
	policyName string
	prefixes   []netip.Prefix
}

func (p *present) updateSteering(was, is typed.Policy) {
	if typed.Equal(was.Config(), is.Config()) {
		return
	}
	policy := typed.Either(was, is)
	key := policyKey{policy.Color(), policy.Endpoint()}
	delete(p.steering, key)
	if prefixes := is.Config().Steer().Get(); len(prefixes) > 0 {
		p.steering[key] = steering{is.Config().Name().Get(), prefixes}
	}
}

// owner returns the name of the line that a policy belongs to, if any.
func (p *present) owner(key policyKey, policyName string) string {
	r := p.records.byName[policyName]
	if r == nil || uint32(r.NRP) != key.color {
		return ""
	}
	if r.whole != nil && key.endpoint != r.whole.ToAddress && key.endpoint != r.whole.FromAddress {
		return ""
	}
	return r.Name
}

func (p *present) overlaps(prefixes []netip.Prefix) (found []Overlap) {
	question := newPrefixSet(prefixes)
search:
	for key, s := range p.steering {
		for _, steered := range s.prefixes {
			for asked := range question.overlapping(steered) {
				if len(found) == MaxItems {
					break search
				}
				found = append(found, Overlap{asked, steered, key.color, p.owner(key, s.policyName)})
			}
		}
	}
	slices.SortFunc(found, func(a, b Overlap) int {
		return cmp.Or(comparePrefixes(a.Asked, b.Asked), comparePrefixes(a.Steered, b.Steered), cmp.Compare(a.Color, b.Color), cmp.Compare(a.Line, b.Line))
	})
	return found
}

// comparePrefixes puts a prefix directly before those that it contains.
func comparePrefixes(a, b netip.Prefix) int {
	return cmp.Or(a.Masked().Addr().Compare(b.Masked().Addr()), cmp.Compare(a.Bits(), b.Bits()), a.Addr().Compare(b.Addr()))
}

// prefixSet finds overlaps by binary search, so that a long question does not cost
// its length times the number of steered prefixes. It is in the order of comparePrefixes.
type prefixSet []prefixMember

type prefixMember struct {
	prefix netip.Prefix
	first  netip.Addr
	// parent is the position of the nearest member that contains this one, or -1.
	parent int
}

func newPrefixSet(prefixes []netip.Prefix) (s prefixSet) {
	for i, p := range slices.Compact(slices.SortedFunc(slices.Values(prefixes), comparePrefixes)) {
		s = append(s, prefixMember{p, p.Masked().Addr(), s.holder(i-1, p.Masked().Addr())})
	}
	return s
}

// holder returns member i or its nearest ancestor that contains an address, or else -1.
func (s prefixSet) holder(i int, addr netip.Addr) int {
	for i >= 0 && !s[i].prefix.Contains(addr) {
		i = s[i].parent
	}
	return i
}

func (s prefixSet) overlapping(p netip.Prefix) iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		first := p.Masked().Addr()
		start, _ := slices.BinarySearchFunc(s, first, func(m prefixMember, addr netip.Addr) int { return m.first.Compare(addr) })
		for i := s.holder(start-1, first); i >= 0; i = s[i].parent {
			if !yield(s[i].prefix) {
				return
			}
		}
		for _, m := range s[start:] {
			if !p.Contains(m.first) || !yield(m.prefix) {
				return
			}
		}
	}
}
