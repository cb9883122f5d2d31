package mapping

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// SetBGP records why no session can run, if so.
func (s *State) SetBGP(failure string) {
	s.putOwn(typed.Path.BGP().State().Tree(), &binding.Bgp{LastError: optional(failure)})
}

// SetUnreportedPaths records how many candidate paths are too big for BGP-LS.
func (s *State) SetUnreportedPaths(count int) {
	s.put(typed.Path.BGP().Export().Tree(), &binding.Bgp_Export{UnreportedPaths: new(uint32(count))})
}

var sessionStates = map[bgpls.SessionState]binding.E_Neighbor_SessionState{
	bgpls.SessionIdle:        binding.Neighbor_SessionState_idle,
	bgpls.SessionConnect:     binding.Neighbor_SessionState_connect,
	bgpls.SessionActive:      binding.Neighbor_SessionState_active,
	bgpls.SessionOpenSent:    binding.Neighbor_SessionState_open_sent,
	bgpls.SessionOpenConfirm: binding.Neighbor_SessionState_open_confirm,
	bgpls.SessionEstablished: binding.Neighbor_SessionState_established,
}

var negotiatedFamilies = map[binding.E_Nrpd_BgpFamily]bgpls.Families{
	binding.Nrpd_BgpFamily_link_state:     bgpls.LinkState,
	binding.Nrpd_BgpFamily_sr_policy_ipv4: bgpls.SRPolicyIPv4,
	binding.Nrpd_BgpFamily_sr_policy_ipv6: bgpls.SRPolicyIPv6,
}

// SetNeighbor records the state of a BGP neighbor, or with nil, that it has none.
func (s *State) SetNeighbor(addr netip.Addr, n *bgpls.NeighborState) {
	at := typed.Path.BGP().Neighbors().Entry(addr).Tree()
	if n == nil {
		s.remove(at)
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
	for name, family := range negotiatedFamilies {
		if n.Families&family != 0 {
			state.NegotiatedFamilies = append(state.NegotiatedFamilies, name)
		}
	}
	slices.Sort(state.NegotiatedFamilies)
	s.put(at, state)
}

// SetReport records a candidate path of another headend, or with nil, that it is gone.
func (s *State) SetReport(key bgpls.ReportKey, r *bgpls.Report) {
	at := typed.Path.BGP().Collector().Paths().Entry(key.Neighbor, fmt.Sprintf("%016x", key.ID)).Tree()
	if r == nil {
		s.remove(at)
		return
	}
	n := &r.NLRI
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
		setReportedAttribute(state, &r.Attribute)
	}
	s.put(at, state)
}

func setReportedAttribute(state *binding.Bgp_Collector_Path, a *bgpls.PathAttribute) {
	state.Name = optional(a.Name)
	state.PolicyName = optional(a.PolicyName)
	state.Preference = &a.Preference
	state.Nrp = optional(uint32(a.NRP))
	state.BindingSid = optionalSID(cmp.Or(a.BindingSID.SID, a.BindingSID.Specified))
	evaluated := a.Flags&bgpls.PathEvaluated != 0
	dropping := a.Flags&bgpls.PathDropping != 0
	state.Valid = optionalIf(evaluated, a.Flags&bgpls.PathValid != 0)
	state.Active = new(a.Flags&bgpls.PathActive != 0 && !dropping)
	state.Dropping = &dropping
	state.SegmentList = make(map[uint32]*binding.Bgp_Collector_Path_SegmentList, len(a.Lists))
	for i, list := range a.Lists {
		index := uint32(i + 1)
		fault := reportedFault(list.Flags)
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
