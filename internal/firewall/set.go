package firewall

import (
	"bytes"
	"errors"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A set is a set or a map of nftables.
type set struct {
	keyLength uint32
	intervals bool
	// elements are sorted by key.
	elements []element
}

type element struct {
	key []byte
	// end marks the first key after an interval.
	end  bool
	data attributes
}

// readSets leaves out the sets that packets fill, and those with wildcards or
// intervals of several fields. A lookup in one of them has an unknown result.
func (r *Ruleset) readSets(conn *netlink.Conn) error {
	errs := []error{list(conn, unix.NFT_MSG_GETSET, func(family uint8, a attributes) {
		if flags := a.number(unix.NFTA_SET_FLAGS); flags&unix.NFT_SET_EVAL == 0 {
			r.sets[name{family, a.text(unix.NFTA_SET_TABLE), a.text(unix.NFTA_SET_NAME)}] = &set{
				keyLength: a.number(unix.NFTA_SET_KEY_LEN), intervals: flags&unix.NFT_SET_INTERVAL != 0,
			}
		}
	})}
	for n, s := range r.sets {
		filter := attributes{
			{Type: unix.NFTA_SET_ELEM_LIST_TABLE, Data: []byte(n.table + "\x00")},
			{Type: unix.NFTA_SET_ELEM_LIST_SET, Data: []byte(n.object + "\x00")},
		}
		errs = append(errs, ask(conn, unix.NFT_MSG_GETSETELEM, netlink.Dump, n.family, filter, func(_ uint8, a attributes) {
			for _, item := range a.nested(unix.NFTA_SET_ELEM_LIST_ELEMENTS) {
				if !s.add(parse(item.Data)) {
					delete(r.sets, n)
				}
			}
		}))
		s.sort()
	}
	return errors.Join(errs...)
}

// add reports whether it understood the element.
func (s *set) add(a attributes) bool {
	const keyEnd = 10 // NFTA_SET_ELEM_KEY_END
	key := a.value(unix.NFTA_SET_ELEM_KEY)
	end := a.number(unix.NFTA_SET_ELEM_FLAGS)&unix.NFT_SET_ELEM_INTERVAL_END != 0
	s.elements = append(s.elements, element{key, end, a.nested(unix.NFTA_SET_ELEM_DATA)})
	return len(key) == int(s.keyLength) && !a.has(keyEnd) && (!s.intervals || len(key) <= 16)
}

// sort puts the end of an interval before the start of one that adjoins it.
func (s *set) sort() {
	slices.SortFunc(s.elements, func(a, b element) int {
		switch order := bytes.Compare(a.key, b.key); {
		case order != 0 || a.end == b.end:
			return order
		case a.end:
			return -1
		}
		return 1
	})
}

// find returns the elements that a key may match, and whether it matches one of them.
func (s *set) find(key bits) (found []element, match truth) {
	for i, e := range s.elements {
		t := key.equals(e.key)
		if s.intervals {
			t = key.below(e.key).not()
			if i+1 < len(s.elements) {
				t = min(t, key.below(s.elements[i+1].key))
			}
		}
		if !e.end && t != no {
			found = append(found, e)
			match = max(match, t)
		}
	}
	return found, match
}
