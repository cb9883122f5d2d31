package mapping

import (
	"cmp"

	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
)

// Policy is the state of a policy.
type Policy struct {
	*srpolicy.Policy
	// Status is nil for a policy that steers nothing.
	Status *srv6.Status
	// MTU is zero if it is not known.
	MTU uint32
	// Unreported says why paths are missing from BGP-LS.
	Unreported map[srpolicy.PathID]string
}

// SetPolicy records the state of a policy, or with no p.Policy, that it is gone.
func (s *State) SetPolicy(key srpolicy.Key, p Policy) {
	if p.Policy == nil {
		s.remove(policyPath(key).Tree())
		return
	}
	state := &binding.Policy{
		Color: &key.Color, Endpoint: optionalText(key.Endpoint),
		Active: new(false), Dropping: &p.Dropping, ActiveTransitions: &p.Transitions, Mtu: optional(p.MTU),
		CandidatePath: map[uint32]*binding.Policy_CandidatePath{},
		LearntPath:    map[binding.Policy_LearntPath_Key]*binding.Policy_LearntPath{},
	}
	if p.Status != nil {
		state.Installed = &p.Status.Installed
		state.LastError = optional(p.Status.LastError)
	}
	for i := range p.Paths {
		path := &p.Paths[i]
		*state.Active = *state.Active || path.Active
		if id := path.ID; id.Originator == (srpolicy.Originator{}) {
			state.CandidatePath[id.Discriminator] = configuredPath(path, p.Unreported[id])
		} else {
			learned := learnedPath(path, p.Unreported[id])
			state.LearntPath[binding.Policy_LearntPath_Key{
				Origin: learned.Origin, OriginatorAsn: id.Originator.ASN,
				OriginatorAddress: *learned.OriginatorAddress, Discriminator: id.Discriminator,
			}] = learned
		}
	}
	s.put(policyPath(key).Tree(), state)
}

func configuredPath(p *srpolicy.PathState, unreported string) *binding.Policy_CandidatePath {
	state := &binding.Policy_CandidatePath{
		Discriminator: &p.ID.Discriminator, Valid: &p.Valid, InvalidReason: optional(p.Fault.Detail),
		Active: &p.Active, Silent: optional(p.Silent), ReportError: optional(unreported),
		SegmentList: make(map[uint32]*binding.Policy_CandidatePath_SegmentList, len(p.Lists)),
	}
	for i, fault := range p.ListFaults {
		state.SegmentList[p.Lists[i].ID] = &binding.Policy_CandidatePath_SegmentList{
			Id: &p.Lists[i].ID, Valid: new(fault.Cause == 0), InvalidReason: optional(fault.Detail),
		}
	}
	return state
}

func learnedPath(p *srpolicy.PathState, unreported string) *binding.Policy_LearntPath {
	state := &binding.Policy_LearntPath{
		Origin: origin(p.ID.Origin), OriginatorAsn: &p.ID.Originator.ASN,
		OriginatorAddress: optionalText(p.ID.Originator.Address), Discriminator: &p.ID.Discriminator,
		Name: optional(p.Name), PolicyName: optional(p.PolicyName), Preference: &p.Preference,
		Nrp: optional(uint32(p.NRP)), BindingSid: optionalSID(p.BindingSID),
		Source: binding.LearntPath_Source_pathd,
		Valid:  optionalIf(p.Evaluated, p.Valid), InvalidReason: optional(p.Fault.Detail),
		Active: &p.Active, ReportError: optional(unreported),
		SegmentList: make(map[uint32]*binding.Policy_LearntPath_SegmentList, len(p.Lists)),
	}
	if p.Neighbor.IsValid() {
		state.Source = binding.LearntPath_Source_bgp
		state.Neighbor = optionalText(p.Neighbor)
		state.Stale = &p.Stale
	}
	for i, list := range p.Lists {
		index := uint32(i + 1)
		fault := p.ListFaults[i]
		l := &binding.Policy_LearntPath_SegmentList{
			Index: &index, Weight: &list.Weight, Valid: optionalIf(p.Evaluated, fault.Cause == 0), InvalidReason: optional(fault.Detail),
		}
		for _, segment := range list.Segments {
			l.Segments = append(l.Segments, segment.SID.String())
		}
		state.SegmentList[index] = l
	}
	return state
}

var origins = map[srpolicy.Origin]binding.E_Nrpd_PathOrigin{
	srpolicy.OriginPCEP:   binding.Nrpd_PathOrigin_pcep,
	srpolicy.OriginBGP:    binding.Nrpd_PathOrigin_bgp,
	srpolicy.OriginConfig: binding.Nrpd_PathOrigin_config,
}

func origin(o srpolicy.Origin) binding.E_Nrpd_PathOrigin {
	return cmp.Or(origins[o], binding.Nrpd_PathOrigin_other)
}

func optionalSID(sid srpolicy.SID) *string { return optionalIf(!sid.IsZero(), sid.String()) }

// optionalIf leaves a leaf out unless its value is known.
func optionalIf[T any](known bool, v T) *T {
	if !known {
		return nil
	}
	return &v
}

// SamplePolicies adds the counters of policies.
func (s *State) SamplePolicies(counters map[srv6.PolicyKey]srv6.Counters) {
	for key, c := range counters {
		s.sample(policyPath(srpolicy.Key(key)).State().Counters().Tree(),
			&binding.Policy_Counters{InPkts: &c.InPackets, InOctets: &c.InOctets, DroppedPkts: &c.DroppedPackets})
	}
}

// SamplePolicy adds the counters and the drops of one policy.
func (s *State) SamplePolicy(key srv6.PolicyKey, t srv6.Traffic) {
	s.SamplePolicies(map[srv6.PolicyKey]srv6.Counters{key: t.Counters})
	s.samplePolicyDrops(key, t.Drops)
}
