package model

import (
	"time"

	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/yang/tree"
)

// Pathd is the configuration of pathd as a source of policies.
type Pathd struct {
	Enabled      bool
	PollInterval time.Duration
	bindings     tree.Node
}

// ConfiguredPathd returns what a root of configuration says of pathd.
func ConfiguredPathd(config tree.Node) Pathd {
	p := decode[binding.Pathd](config.Child("pathd"))
	return Pathd{p.GetEnabled(), seconds(p.GetPollInterval()), config.Get(path("pathd/bindings/binding"))}
}

// NRP returns the NRP that is bound to a candidate path of pathd's, or zero.
func (p Pathd) NRP(policy srpolicy.Key, preference uint32) nrp.ID {
	bound := p.bindings.Entry(tree.UintValue(uint64(policy.Color)), tree.StringValue(policy.Endpoint.String()))
	return nrp.ID(configured(either(bound, candidateList(bound).Entry(tree.UintValue(uint64(preference)))), "nrp").Uint())
}

func checkPathd(errs *tree.Errors, before, after tree.Node) {
	checkNRPUsers(errs, before, after, path("pathd/bindings/binding"), true)
}

// SetPathd records how many candidate paths pathd has, and why reading it failed, if so.
func (s *State) SetPathd(paths int, failure string) {
	s.putOwn(path("pathd"), &binding.Pathd{PathCount: optional(uint32(paths)), LastError: optional(failure)})
}
