package index

import (
	"container/list"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
)

const (
	// HoldDown is how long a freed address is not given to a new SID. Packets that are
	// still sent to it must not enter another customer's line.
	HoldDown = 5 * time.Minute
	// freedMemory is how long other addresses are preferred to a freed one.
	freedMemory = 24 * time.Hour
)

type freedSID struct {
	addr netip.Addr
	at   time.Time
}

func (f freedSID) heldDown(now time.Time) bool { return now.Sub(f.at) < HoldDown }

func (f freedSID) key() string { return freedPrefix + f.addr.String() }

func decodeFreed(key string, value []byte) (freedSID, error) {
	addr, err := netip.ParseAddr(strings.TrimPrefix(key, freedPrefix))
	f := freedSID{addr: addr}
	if err != nil || f.key() != key {
		return f, errors.New("the key is not an address")
	}
	if len(value) != 8 {
		return f, fmt.Errorf("the time has %d bytes; want 8", len(value))
	}
	f.at = time.Unix(0, int64(binary.BigEndian.Uint64(value)))
	return f, nil
}

// freedSIDs remembers when each address was last freed.
type freedSIDs struct {
	journal *journal
	// order holds freedSID values, the oldest first.
	order  list.List
	byAddr map[netip.Addr]*list.Element
}

func newFreedSIDs(j *journal) *freedSIDs {
	return &freedSIDs{journal: j, byAddr: map[netip.Addr]*list.Element{}}
}

func (s *freedSIDs) restore(all []freedSID, now time.Time) {
	slices.SortStableFunc(all, func(a, b freedSID) int { return a.at.Compare(b.at) })
	for _, f := range all {
		// This puts the time on the monotonic clock, which does not step.
		f.at = now.Add(f.at.Sub(now))
		s.push(f)
	}
	s.age(now)
}

func (s *freedSIDs) get(addr netip.Addr) (f freedSID, known bool) {
	e := s.byAddr[addr]
	if e == nil {
		return f, false
	}
	return e.Value.(freedSID), true
}

func (s *freedSIDs) add(addrs []netip.Addr, now time.Time) {
	slices.SortFunc(addrs, netip.Addr.Compare)
	for _, addr := range addrs {
		f := freedSID{addr, now}
		s.push(f)
		s.write(f)
	}
}

func (s *freedSIDs) push(f freedSID) {
	if old := s.byAddr[f.addr]; old != nil {
		s.order.Remove(old)
	}
	s.byAddr[f.addr] = s.order.PushBack(f)
	if s.order.Len() > maxRemembered {
		s.forgetOldest()
	}
}

func (s *freedSIDs) write(f freedSID) {
	s.journal.put(f.key(), binary.BigEndian.AppendUint64(nil, uint64(f.at.UnixNano())))
}

func (s *freedSIDs) forgetOldest() {
	f := s.order.Remove(s.order.Front()).(freedSID)
	delete(s.byAddr, f.addr)
	s.journal.expire(f.key())
}

// age forgets old entries. It also moves those in the future to the present, so that
// a clock that has stepped back delays an address by one HoldDown at most.
func (s *freedSIDs) age(now time.Time) {
	for s.order.Len() > 0 && now.Sub(s.order.Front().Value.(freedSID).at) >= freedMemory {
		s.forgetOldest()
	}
	for e := s.order.Back(); e != nil && e.Value.(freedSID).at.After(now); e = e.Prev() {
		f := freedSID{e.Value.(freedSID).addr, now}
		e.Value = f
		s.write(f)
	}
}
