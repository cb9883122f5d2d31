package bgptest

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// Path is a candidate path as GoBGP decodes it.
type Path struct {
	Protocol   bgp.LsProtocolID
	Identifier uint64
	Headend    bgp.LsNodeDescriptor
	Descriptor bgp.LsSrPolicyCandidatePathDescriptor
	Attribute  bgp.LsAttributeSrPolicy
	// NRPs has the whole value of each TLV 1220, which GoBGP keeps but does not
	// decode. With flags and reserved bits clear, that is the NRP ID.
	NRPs []uint64
}

// String returns a summary, such as "north active [1]".
func (p Path) String() string {
	state := "invalid"
	switch flags := cmp.Or(p.Attribute.State, new(bgp.LsSrCandidatePathState)).Flags; {
	case flags.Dropping:
		state = "dropping"
	case flags.Active:
		state = "active"
	case flags.ValidSIDList:
		state = "valid"
	case !flags.Evaluated:
		state = "unknown"
	}
	return fmt.Sprint(*cmp.Or(p.Attribute.CandidatePathName, new("-")), " ", state, " ", p.NRPs)
}

// LinkState returns the candidate paths received, in the order of their
// strings, and the endpoint behavior of each SRv6 SID.
func (p *Peer) LinkState() (paths []Path, sids map[netip.Addr]uint16) {
	p.t.Helper()
	sids = map[netip.Addr]uint16{}
	for _, route := range p.Routes(bgp.RF_LS) {
		attribute := new(bgp.PathAttributeLs)
		for _, a := range route.Attrs {
			if ls, ok := a.(*bgp.PathAttributeLs); ok {
				attribute = ls
			}
		}
		switch nlri := as[*bgp.LsAddrPrefix](p.t, route.Nlri).NLRI.(type) {
		case *bgp.LsSrv6SIDNLRI:
			behavior := cmp.Or(attribute.Extract().Srv6SID.Srv6EndpointBehavior, new(bgp.LsSrv6EndpointBehavior))
			sids[as[*bgp.LsTLVSrv6SIDInfo](p.t, nlri.Srv6SIDInfo).SIDs[0]] = behavior.EndpointBehavior
		case *bgp.LsSrPolicyCandidatePathNLRI:
			paths = append(paths, Path{
				Protocol:   nlri.ProtocolID,
				Identifier: nlri.Identifier,
				Headend:    *as[*bgp.LsTLVNodeDescriptor](p.t, nlri.LocalNodeDesc).Extract(),
				Descriptor: *as[*bgp.LsTLVSrPolicyCandidatePathDescriptor](p.t, nlri.CandidatePathDesc).Extract(),
				Attribute:  attribute.Extract().SrPolicy,
				NRPs:       p.nrps(attribute),
			})
		}
	}
	slices.SortFunc(paths, func(a, b Path) int { return strings.Compare(a.String(), b.String()) })
	return paths, sids
}

func (p *Peer) nrps(attribute *bgp.PathAttributeLs) (ids []uint64) {
	for _, tlv := range attribute.TLVs {
		raw, err := tlv.Serialize()
		lab.Check(p.t, err)
		if value, ok := bytes.CutPrefix(raw, []byte{0x04, 0xc4, 0, 8}); ok {
			ids = append(ids, binary.BigEndian.Uint64(value))
		}
	}
	return ids
}

// Await waits until the strings of the candidate paths are just those, in
// sorted order, and returns the paths.
func (p *Peer) Await(want ...string) (paths []Path) {
	p.t.Helper()
	lab.Eventually(p.t, fmt.Sprint("the collector to have ", want), func() error {
		paths, _ = p.LinkState()
		if fmt.Sprint(paths) != fmt.Sprint(want) {
			return fmt.Errorf("it has %v", paths)
		}
		return nil
	})
	return paths
}

func as[T any](t lab.TB, value any) T {
	t.Helper()
	typed, ok := value.(T)
	if !ok {
		t.Fatalf("GoBGP gave a %T, not a %T", value, typed)
	}
	return typed
}
