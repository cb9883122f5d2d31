package daemon

import (
	"cmp"
	"maps"
	"slices"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
)

// policyReports is the part of the policies feature that tells BGP-LS and state.
type policyReports struct {
	// speaker is nil while there is no neighbor to tell.
	speaker *bgpls.Speaker
	// unreported holds why paths are too big for BGP-LS.
	unreported      map[srpolicy.Key]map[srpolicy.PathID]string
	unreportedCount int

	down, silent, tooBig *absentees
}

func newPolicyReports() policyReports {
	r := policyReports{
		unreported: map[srpolicy.Key]map[srpolicy.PathID]string{},
		down:       newAbsentees("policies-down", "policy", "policies"),
		silent:     newAbsentees("policies-silent", "policy", "policies"),
		tooBig:     newAbsentees("paths-not-reported", "policy", "policies"),
	}
	r.down.plural, r.down.verdict = "policies", "down"
	r.down.remedy = "nrpctl show policies and nrpctl show paths give the reasons. A policy comes up as soon as the cause is gone."
	r.silent.plural, r.silent.verdict = "policies", "probably losing packets"
	r.silent.remedy = "No valid path answers liveness probes. For a line, nrpctl line verify finds the hop."
	r.tooBig.plural, r.tooBig.verdict, r.tooBig.warning = "policies", "not fully reported in BGP-LS", true
	r.tooBig.remedy = "Give the path fewer or shorter segment lists. Forwarding is not affected."
	return r
}

// reportTo starts reporting every path to a speaker, or with nil, takes them all back.
func (p *policies) reportTo(speaker *bgpls.Speaker) {
	p.edit(func(table *srpolicy.Table) {
		if speaker == p.speaker {
			return
		}
		for policy := range table.All() {
			p.due[policy.Key] = struct{}{}
			for i := range policy.Paths {
				p.withdraw(policy.Key, policy.Paths[i].ID)
			}
		}
		p.speaker = speaker
	})
}

// report tells of the policies that are due. The speaker sends only what differs.
func (p *policies) report(changes []srpolicy.Change) {
	for _, change := range changes {
		for _, id := range change.Removed() {
			p.withdraw(change.Key, id)
		}
	}
	states := make(map[srpolicy.Key]mapping.Policy, len(p.due))
	for key := range p.due {
		state := mapping.Policy{Policy: p.table.Policy(key)}
		if steers(state.Policy) {
			state.Status = new(p.status(key))
		}
		if state.Policy != nil && p.speaker != nil {
			p.advertise(state)
		}
		state.Unreported = p.unreported[key]
		states[key] = state
	}
	p.d.publish(func(s *mapping.State) {
		for key, state := range states {
			s.SetPolicy(key, state)
			entry := srv6.Entry{Kind: srv6.KindPolicy, Policy: srv6.PolicyKey(key)}
			reason := whyDown(state)
			p.down.note(entry, srv6.Status{LastError: reason}, reason != "")
			silent := reason == "" && state.Policy != nil && state.Active != nil && state.Active.Silent
			p.silent.note(entry, srv6.Status{LastError: "its active path does not answer probes"}, silent)
			reason = ""
			if len(state.Unreported) > 0 {
				reason = "a candidate path is " + slices.Min(slices.Collect(maps.Values(state.Unreported)))
			}
			p.tooBig.note(entry, srv6.Status{LastError: reason}, reason != "")
		}
		p.down.report(s)
		p.silent.report(s)
		p.tooBig.report(s)
		s.SetUnreportedPaths(p.unreportedCount)
	})
}

func (p *policies) status(key srpolicy.Key) srv6.Status {
	if err := p.refused[key]; err != nil {
		return srv6.Status{LastError: err.Error()}
	}
	if policy := p.installed[key]; policy == nil || policy.Bypass {
		return srv6.Status{LastError: "no candidate path is valid"}
	}
	status, _ := p.d.plane.Policy(srv6.PolicyKey(key))
	return status
}

func (p *policies) advertise(state mapping.Policy) {
	for _, path := range state.Paths {
		// To BGP-LS, active means in the forwarding plane (RFC 9857 §5.3).
		if path.Verdict == 0 && state.Status != nil && !state.Status.Installed {
			path.Active, path.Dropping = false, false
		}
		p.noteUnreported(state.Key, path.ID, p.speaker.AdvertisePath(state.Key, &path))
	}
}

func (p *policies) withdraw(key srpolicy.Key, id srpolicy.PathID) {
	if p.speaker != nil {
		p.speaker.WithdrawPath(key, id)
		p.noteUnreported(key, id, nil)
	}
}

func (r *policyReports) noteUnreported(key srpolicy.Key, id srpolicy.PathID, err error) {
	paths := r.unreported[key]
	r.unreportedCount -= len(paths)
	switch {
	case err == nil:
		if delete(paths, id); len(paths) == 0 {
			delete(r.unreported, key)
		}
	case paths == nil:
		r.unreported[key] = map[srpolicy.PathID]string{id: err.Error()}
	default:
		paths[id] = err.Error()
	}
	r.unreportedCount += len(r.unreported[key])
}

// whyDown is empty unless a configured policy cannot carry traffic.
func whyDown(state mapping.Policy) string {
	switch {
	case state.Policy == nil || state.Settings == nil:
		return ""
	case state.Active != nil:
		return cmp.Or(state.Status, new(srv6.Status)).LastError
	}
	reason := "it has no candidate path"
	if i := slices.IndexFunc(state.Paths, func(path srpolicy.PathState) bool { return path.Verdict == 0 }); i >= 0 {
		reason = "no candidate path is valid (" + state.Paths[i].Fault.Detail + ")"
	}
	switch {
	case state.Status == nil:
		return reason
	case state.Dropping:
		return reason + ", so its packets are dropped"
	default:
		return reason + ", so its packets follow the routing table"
	}
}
