package mapping

import (
	"time"

	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/yang/tree"
)

// Pathd is the configuration of pathd as a source of policies.
type Pathd struct {
	Enabled      bool
	PollInterval time.Duration
	bindings     typed.PathdBindingList
}

// ConfiguredPathd returns what a root of configuration says of pathd.
func ConfiguredPathd(config tree.Node) Pathd {
	pathd := typed.Of(config).Pathd()
	return Pathd{pathd.Config().Enabled().Get(), seconds(pathd.Config().PollInterval().Get()), pathd.Bindings()}
}

// NRP returns the NRP that is bound to a candidate path of pathd's, or zero.
func (p Pathd) NRP(policy srpolicy.Key, preference uint32) nrp.ID {
	bound := p.bindings.Entry(policy.Color, policy.Endpoint)
	if candidate := bound.CandidatePaths().Entry(preference); candidate.Exists() {
		return candidate.Config().NRP().Get()
	}
	return bound.Config().NRP().Get()
}

// SetPathd records how many candidate paths pathd has, and why reading it failed, if so.
func (s *State) SetPathd(paths int, failure string) {
	s.putOwn(typed.Path.Pathd().State().Tree(), &binding.Pathd{PathCount: optional(uint32(paths)), LastError: optional(failure)})
}
