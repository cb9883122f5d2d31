package policies

import (
	"cmp"
	"maps"
	"slices"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
)

// reports holds what the feature has reported in BGP-LS and in state.
type reports struct {
	// speaker is nil while no BGP neighbor is configured.
	speaker *bgpls.Speaker
	// unreported holds the error for each path that is too big for BGP-LS.
	unreported      map[srpolicy.Key]map[srpolicy.PathID]string
	unreportedCount int

	down, probeDown, tooBig *health.Summary[srv6.Entry]
}

func newReports() reports {
	return reports{
		unreported: map[srpolicy.Key]map[srpolicy.PathID]string{},
		down: &health.Summary[srv6.Entry]{
			Code: health.PoliciesDown, Plural: "policies", Condition: "down",
			Remedy: "nrpctl show policies and nrpctl show paths give the reasons. A policy comes up automatically when the cause is gone.",
		},
		probeDown: &health.Summary[srv6.Entry]{
			Code: health.PoliciesSilent, Plural: "policies", Condition: "probably losing packets",
			Remedy: "No valid path answers liveness probes. If the policy belongs to a line, nrpctl line verify finds the failed hop.",
		},
		tooBig: &health.Summary[srv6.Entry]{
			Code: health.PathsNotReported, Plural: "policies", Condition: "not fully reported in BGP-LS",
			Remedy: "Give the path fewer or shorter segment lists. Forwarding is not affected.",
		},
	}
}

// ReportTo advertises every candidate path through a speaker. With nil it withdraws them.
func (f *Feature) ReportTo(speaker *bgpls.Speaker) {
	f.Edit(func(table *srpolicy.Table) {
		if speaker == f.speaker {
			return
		}
		for policy := range table.All() {
			f.dirty[policy.Key] = struct{}{}
			for i := range policy.Paths {
				f.withdraw(policy.Key, policy.Paths[i].ID)
			}
		}
		f.speaker = speaker
	})
}

// report advertises and publishes the dirty policies. The speaker sends only changes.
func (f *Feature) report(changes []srpolicy.Change) {
	for _, change := range changes {
		for _, id := range change.Removed() {
			f.withdraw(change.Key, id)
		}
	}
	states := make(map[srpolicy.Key]mapping.Policy, len(f.dirty))
	for key := range f.dirty {
		state := mapping.Policy{Policy: f.table.Policy(key)}
		if steers(state.Policy) {
			state.Status = new(f.status(key))
			state.MTU = f.plane.PolicyMTU(srv6.PolicyKey(key))
		}
		if state.Policy != nil && f.speaker != nil {
			f.advertise(state)
		}
		state.Unreported = f.unreported[key]
		states[key] = state
	}
	f.state.Publish(func(s *mapping.State) {
		for key, state := range states {
			s.SetPolicy(key, state)
			entry := srv6.Entry{Kind: srv6.KindPolicy, Policy: srv6.PolicyKey(key)}
			reason := whyDown(state)
			f.down.Update(entry, reason != "", reason)
			probeDown := reason == "" && state.Policy != nil && state.Active != nil && state.Active.Silent
			f.probeDown.Update(entry, probeDown, "its active path does not answer probes")
			reason = ""
			if len(state.Unreported) > 0 {
				reason = "a candidate path is " + slices.Min(slices.Collect(maps.Values(state.Unreported)))
			}
			f.tooBig.Update(entry, reason != "", reason)
		}
		feature.SetSummary(s, f.down)
		feature.SetSummary(s, f.probeDown)
		feature.SetSummary(s, f.tooBig)
		s.SetUnreportedPaths(f.unreportedCount)
	})
}

func (f *Feature) status(key srpolicy.Key) srv6.Status {
	if err := f.refused[key]; err != nil {
		return srv6.Status{LastError: err.Error()}
	}
	if policy := f.installed[key]; policy == nil || policy.Bypass {
		return srv6.Status{LastError: "no candidate path is valid"}
	}
	status, _ := f.plane.Policy(srv6.PolicyKey(key))
	return status
}

func (f *Feature) advertise(state mapping.Policy) {
	for _, path := range state.Paths {
		// In BGP-LS, active means installed in the forwarding plane (RFC 9857 §5.3).
		if path.Verdict == 0 && state.Status != nil && !state.Status.Installed {
			path.Active, path.Dropping = false, false
		}
		f.noteUnreported(state.Key, path.ID, f.speaker.AdvertisePath(state.Key, &path))
	}
}

func (f *Feature) withdraw(key srpolicy.Key, id srpolicy.PathID) {
	if f.speaker != nil {
		f.speaker.WithdrawPath(key, id)
		f.noteUnreported(key, id, nil)
	}
}

func (r *reports) noteUnreported(key srpolicy.Key, id srpolicy.PathID, err error) {
	paths := r.unreported[key]
	r.unreportedCount -= len(paths)
	switch {
	case err == nil:
		delete(paths, id)
		if len(paths) == 0 {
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
