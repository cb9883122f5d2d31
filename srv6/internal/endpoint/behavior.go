package endpoint

import (
	"net/netip"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

// Behavior is an SRv6 endpoint behavior (RFC 8986 §4).
type Behavior uint8

// EndNRP is End.X through a partition's queue.
const EndNRP Behavior = 0

// Flavors is a set of the flavors of RFC 8986 §4.16.
type Flavors uint8

// The flavors.
const (
	PSP Flavors = 1 << iota
	USP
	USD
)

// behavior is all that differs between kinds of SID.
type behavior struct {
	// entry gives the SID's entry in the programs' map, without its slot and hops.
	entry func(*SID) bpf.SID
	// seg6localNextHop gives the neighbor for a seg6local route, if the kernel's own
	// action does exactly what the SID needs.
	seg6localNextHop func(*SID) netip.Addr
}

var behaviors = [...]behavior{
	EndNRP: {entry: endNRPEntry, seg6localNextHop: endNRPByKernel},
}

func endNRPEntry(s *SID) bpf.SID {
	return bpf.SID{PSP: s.Flavors&PSP != 0, USP: s.Flavors&USP != 0, USD: s.Flavors&USD != 0}
}

// endNRPByKernel keeps to the simplest case. Linux 6.1 ignores End.X's flavors and
// cannot reach a link-local next hop. With ECMP it would not tell which hop it took.
func endNRPByKernel(s *SID) netip.Addr {
	if s.Flavors != 0 || len(s.Adjacencies) != 1 || s.Adjacencies[0].NextHop.IsLinkLocalUnicast() {
		return netip.Addr{}
	}
	return s.Adjacencies[0].NextHop
}

func flavorsOf(entry *bpf.SID) (flavors Flavors) {
	for flavor, has := range map[Flavors]bool{PSP: entry.PSP, USP: entry.USP, USD: entry.USD} {
		if has {
			flavors |= flavor
		}
	}
	return flavors
}

func (t *Table) seg6localNextHop(s *sid) netip.Addr {
	if !t.options.Seg6Local {
		return netip.Addr{}
	}
	return behaviors[s.Behavior].seg6localNextHop(&s.SID)
}
