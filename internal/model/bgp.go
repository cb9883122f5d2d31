package model

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/yang/tree"
)

func neighborList(root tree.Node) tree.Node {
	return root.Child("bgp").Child("neighbors").Child("neighbor")
}

func neighborPath(addr netip.Addr) tree.Path {
	return path("bgp/neighbors/neighbor", tree.StringValue(addr.String()))
}

func seconds[T uint16 | uint32](n T) time.Duration { return time.Duration(n) * time.Second }

var bgpFamilies = map[binding.E_Nrpd_BgpFamily]bgpls.Families{
	binding.Nrpd_BgpFamily_link_state:     bgpls.LinkState,
	binding.Nrpd_BgpFamily_sr_policy_ipv4: bgpls.SRPolicyIPv4,
	binding.Nrpd_BgpFamily_sr_policy_ipv6: bgpls.SRPolicyIPv6,
}

// BGP is the configuration of BGP. It has no router ID, and only the neighbors
// that are enabled.
type BGP struct {
	bgpls.Config
	// EndNRP is the endpoint behavior of an End.NRP SID without flavors.
	EndNRP uint16
}

// ConfiguredBGP returns what a root of configuration says of BGP.
func ConfiguredBGP(config tree.Node) BGP {
	b := decode[binding.Bgp](config.Child("bgp"))
	result := BGP{EndNRP: b.GetEndNrpBehavior(), Config: bgpls.Config{
		ASN: b.GetAsn(), Identifier: b.GetInstanceId(), ListenPort: b.GetListenPort(),
		Collect: b.GetCollector().GetEnabled(), StaleTime: seconds(b.GetStaleTime()),
		Neighbors: map[netip.Addr]bgpls.Neighbor{},
	}}
	for _, text := range b.ListenAddresses {
		result.Listen = append(result.Listen, address(text))
	}
	for _, n := range entries[binding.Bgp_Neighbor](neighborList(config)) {
		if n.GetEnabled() {
			result.Neighbors[address(n.GetAddress())] = toNeighbor(n)
		}
	}
	return result
}

func toNeighbor(n *binding.Bgp_Neighbor) bgpls.Neighbor {
	var families bgpls.Families
	for _, family := range n.Families {
		families |= bgpFamilies[family]
	}
	return bgpls.Neighbor{
		ASN: n.GetAsn(), Families: cmp.Or(families, bgpls.LinkState), Port: n.GetPort(),
		Source: address(n.GetSourceAddress()), Passive: n.GetPassive(), Password: n.GetPassword(), TTL: n.GetMultihopTtl(),
		HoldTime: seconds(n.GetHoldTime()), Keepalive: seconds(n.GetKeepaliveInterval()),
		ConnectRetry: seconds(n.GetConnectRetry()), MaxRoutes: n.GetMaxRoutes(),
	}
}

func checkBGP(errs *tree.Errors, before, after tree.Node) {
	const maxPassword = 80 // bytes, in Linux
	if tree.Equal(before.Child("bgp"), after.Child("bgp")) {
		return
	}
	config := ConfiguredBGP(after)
	if config.ASN == 0 && neighborList(after).Exists() {
		errs.Add(path("bgp/config/asn"), "neighbors need this node's AS number")
	}
	for _, entry := range entries[binding.Bgp_Neighbor](neighborList(after)) {
		addr, n := address(entry.GetAddress()), toNeighbor(entry)
		at, sameFamily := neighborPath(addr), func(a netip.Addr) bool { return a.Is4() == addr.Is4() }
		if !addr.IsGlobalUnicast() && !addr.IsLoopback() {
			errs.Add(at, "%s is not a global, private or loopback address", addr)
		}
		if n.Source.IsValid() && !sameFamily(n.Source) {
			errs.Add(at.Join("config/source-address"), "%s is not of the neighbor's IP version", n.Source)
		}
		if n.Passive && !slices.ContainsFunc(config.Listen, sameFamily) {
			errs.Add(at.Join("config/passive"), "the neighbor cannot connect: listen-addresses has none of its IP version")
		}
		if n.Keepalive >= n.HoldTime {
			errs.Add(at.Join("config/keepalive-interval"), "%s is not below the hold time, %s", n.Keepalive, n.HoldTime)
		}
		if len(n.Password) > maxPassword {
			errs.Add(at.Join("config/password"), "it takes more than %d bytes", maxPassword)
		}
	}
}

// SetBGP records why no session can run, if so.
func (s *State) SetBGP(failure string) {
	s.putOwn(path("bgp"), &binding.Bgp{LastError: optional(failure)})
}

// SetUnreportedPaths records how many candidate paths are too big for BGP-LS.
func (s *State) SetUnreportedPaths(count int) {
	s.put(path("bgp/export"), &binding.Bgp_Export{UnreportedPaths: new(uint32(count))})
}

var sessionStates = map[bgpls.SessionState]binding.E_Neighbor_SessionState{
	bgpls.SessionIdle:        binding.Neighbor_SessionState_idle,
	bgpls.SessionConnect:     binding.Neighbor_SessionState_connect,
	bgpls.SessionActive:      binding.Neighbor_SessionState_active,
	bgpls.SessionOpenSent:    binding.Neighbor_SessionState_open_sent,
	bgpls.SessionOpenConfirm: binding.Neighbor_SessionState_open_confirm,
	bgpls.SessionEstablished: binding.Neighbor_SessionState_established,
}

// SetNeighbor records the state of a BGP neighbor, or with nil, that it has none.
func (s *State) SetNeighbor(addr netip.Addr, n *bgpls.NeighborState) {
	if n == nil {
		s.remove(neighborPath(addr))
		return
	}
	state := &binding.Bgp_Neighbor{
		SessionState: sessionStates[n.State], LastChange: timestamp(n.Since), RouterId: optionalText(n.RouterID),
		LastDownReason: optional(n.LastDown), LastError: optional(n.LastError),
		Refusal: optional(n.Refusal), RetryTime: timestamp(n.RetryAt),
		AdvertisedRoutes: new(uint32(n.Advertised)), ReceivedRoutes: new(uint32(n.Routes)), StaleRoutes: new(uint32(n.Stale)),
		FaultyRoutes: new(uint32(n.Faulty)), CollectedPaths: new(uint32(n.Reports)), LastRejection: optional(n.LastRejection),
		Counters: &binding.Bgp_Neighbor_Counters{
			EstablishedTransitions: &n.Transitions, IgnoredRoutes: &n.Ignored, RejectedRoutes: &n.Rejected,
		},
	}
	for name, family := range bgpFamilies {
		if n.Families&family != 0 {
			state.NegotiatedFamilies = append(state.NegotiatedFamilies, name)
		}
	}
	slices.Sort(state.NegotiatedFamilies)
	s.put(neighborPath(addr), state)
}

// SetReport records a candidate path of another headend, or with nil, that it is gone.
func (s *State) SetReport(key bgpls.ReportKey, r *bgpls.Report) {
	at := path("bgp/collector/paths/path", tree.StringValue(key.Neighbor.String()), tree.StringValue(fmt.Sprintf("%016x", key.ID)))
	if r == nil {
		s.remove(at)
		return
	}
	n, a := &r.NLRI, &r.Attribute
	state := &binding.Bgp_Collector_Path{
		InstanceId: &n.Identifier, HeadendAsn: optional(n.Headend.ASN),
		Headend: optionalText(cmp.Or(n.Headend.IPv4, n.Headend.IPv6, n.Headend.BGPRouterID)),
		Color:   &n.Policy.Color, Endpoint: optionalText(n.Policy.Endpoint),
		Origin: origin(n.ID.Origin), OriginatorAsn: &n.ID.Originator.ASN,
		OriginatorAddress: optionalText(n.ID.Originator.Address), Discriminator: &n.ID.Discriminator,
	}
	if r.Err != nil {
		state.LastError = new(r.Err.Error())
	} else {
		setReportedAttribute(state, a)
	}
	s.put(at, state)
}

func setReportedAttribute(state *binding.Bgp_Collector_Path, a *bgpls.PathAttribute) {
	state.Name, state.PolicyName, state.Preference = optional(a.Name), optional(a.PolicyName), &a.Preference
	state.Nrp, state.BindingSid = optional(uint32(a.NRP)), optionalSID(cmp.Or(a.BindingSID.SID, a.BindingSID.Specified))
	evaluated, dropping := a.Flags&bgpls.PathEvaluated != 0, a.Flags&bgpls.PathDropping != 0
	state.Valid = optionalIf(evaluated, a.Flags&bgpls.PathValid != 0)
	state.Active, state.Dropping = new(a.Flags&bgpls.PathActive != 0 && !dropping), &dropping
	state.SegmentList = make(map[uint32]*binding.Bgp_Collector_Path_SegmentList, len(a.Lists))
	for i, list := range a.Lists {
		index, fault := uint32(i+1), reportedFault(list.Flags)
		l := &binding.Bgp_Collector_Path_SegmentList{
			Index: &index, Weight: &list.Weight, Valid: optionalIf(evaluated, fault == ""), InvalidReason: optional(fault),
		}
		for _, segment := range list.Segments {
			l.Segments = append(l.Segments, segment.SID.String())
		}
		state.SegmentList[index] = l
	}
}

func reportedFault(flags bgpls.ListFlags) string {
	switch {
	case flags&bgpls.ListComputationFailed != 0:
		return "its computation failed"
	case flags&bgpls.ListResolved == 0:
		return "its first SID does not resolve"
	case flags&bgpls.ListVerified == 0:
		return "it fails verification"
	case flags&bgpls.ListRemovedByMonitoring != 0:
		return "it fails its probes"
	default:
		return ""
	}
}
