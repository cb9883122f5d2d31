package model

import "github.com/nrpd/nrpd/internal/model/typed"

// checkPathd checks the changed bindings, or all of them if an NRP is deleted.
func (c *checker) checkPathd() {
	var checked typed.PathdBindingList
	if len(c.deletedNRPs()) == 0 {
		checked = c.before.Pathd().Bindings()
	}
	for _, binding := range c.after.Pathd().Bindings().ChangesSince(checked) {
		at := func() typed.PathToPathdBinding {
			return typed.Path.Pathd().Bindings().Entry(binding.Color(), binding.Endpoint())
		}
		if id := binding.Config().NRP(); c.isDangling(id) {
			c.refuseMissingNRP(id.Get(), at().Config().NRP())
		}
		for candidate := range binding.CandidatePaths().All() {
			if id := candidate.Config().NRP(); c.isDangling(id) {
				c.refuseMissingNRP(id.Get(), at().CandidatePaths().Entry(candidate.Preference()).Config().NRP())
			}
		}
	}
}
