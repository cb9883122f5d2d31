package srv6

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/sidalloc"
)

// validate refuses what is wrong in an entry by itself, on any router.
func (c Change) validate() (refusals []*RefusalError) {
	refuse := func(e Entry, err error) {
		if err != nil {
			refusals = append(refusals, &RefusalError{e, err})
		}
	}
	if c.Settings != nil {
		refuse(Entry{}, c.Settings.validate())
	}
	for name, l := range c.Links {
		if l != nil {
			refuse(Entry{Kind: KindLink, Name: name}, l.validate(name))
		}
	}
	for key, part := range c.Partitions {
		if part != nil {
			refuse(key.entry(), part.validate(key))
		}
	}
	for name, s := range c.SIDs {
		if s != nil {
			refuse(Entry{Kind: KindSID, Name: name}, s.validate())
		}
	}
	for key, pol := range c.Policies {
		if pol != nil {
			refuse(Entry{Kind: KindPolicy, Policy: key}, pol.validate())
		}
	}
	return refusals
}

func (k PartitionKey) entry() Entry { return Entry{Kind: KindPartition, Name: k.Link, NRP: k.NRP} }

func (s *Settings) validate() error {
	if s.Prefix.IsValid() && !s.Prefix.Addr().Is6() {
		return fmt.Errorf("the locator %s is not IPv6", s.Prefix)
	}
	if s.Source.IsValid() {
		return sidalloc.CheckAddress(s.Source)
	}
	return nil
}

func (l *Link) validate(name string) error {
	switch {
	case name == "" || len(name) >= unix.IFNAMSIZ || strings.ContainsRune(name, 0):
		return fmt.Errorf("an interface's name has 1 to %d bytes", unix.IFNAMSIZ-1)
	case l.Capacity != 0 && l.Capacity < MinRate:
		return fmt.Errorf("its capacity is below %s", MinRate)
	}
	return nil
}

func (part *Partition) validate(key PartitionKey) error {
	switch {
	case !key.NRP.Valid():
		return fmt.Errorf("NRP ID %d is reserved", key.NRP)
	case part.Bandwidth < MinRate || part.Bandwidth > MaxRate:
		return fmt.Errorf("its bandwidth, %s, is not from %s to %s", part.Bandwidth, MinRate, MaxRate)
	case part.MaxBandwidth != 0 && part.MaxBandwidth < part.Bandwidth:
		return fmt.Errorf("its ceiling, %s, is below its bandwidth, %s", part.MaxBandwidth, part.Bandwidth)
	}
	return nil
}

func (s *SID) validate() error {
	if len(s.Adjacencies) == 0 || len(s.Adjacencies) > MaxAdjacencies {
		return fmt.Errorf("it has %d adjacencies, and must have 1 to %d", len(s.Adjacencies), MaxAdjacencies)
	}
	for i, a := range s.Adjacencies {
		hop := a.NextHop
		linkLocal := hop.Is6() && !hop.Is4In6() && hop.IsLinkLocalUnicast() && hop.Zone() == ""
		if !linkLocal && sidalloc.CheckAddress(hop) != nil {
			return fmt.Errorf("the next hop %s is not an IPv6 unicast address", hop)
		}
		if router := s.Routers[a]; router.IsValid() && sidalloc.CheckAddress(router) != nil {
			return fmt.Errorf("the router address %s is not a global IPv6 unicast address", router)
		}
		if slices.Contains(s.Adjacencies[:i], a) {
			return fmt.Errorf("it has the next hop %s on %q twice", a.NextHop, a.Interface)
		}
	}
	if s.Address.IsValid() {
		return sidalloc.CheckAddress(s.Address)
	}
	return nil
}

func (pol *Policy) validate() error {
	if pol.Bypass && len(pol.Lists) > 0 {
		return errors.New("it has segment lists, and is also to be bypassed")
	}
	if len(pol.Lists) > MaxSegmentLists {
		return fmt.Errorf("it has %d segment lists, and may have %d", len(pol.Lists), MaxSegmentLists)
	}
	for _, list := range pol.Lists {
		if len(list.Segments) == 0 || len(list.Segments) > MaxSegments {
			return fmt.Errorf("a list has %d segments, and must have 1 to %d", len(list.Segments), MaxSegments)
		}
		if slices.ContainsFunc(list.Segments, func(a netip.Addr) bool { return !a.Is6() }) {
			return errors.New("a segment is not an IPv6 address")
		}
	}
	for _, prefix := range pol.Steer {
		if !prefix.IsValid() || prefix != prefix.Masked() {
			return fmt.Errorf("%s is not a prefix with its host bits at zero", prefix)
		}
	}
	return nil
}
