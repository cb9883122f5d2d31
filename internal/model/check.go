package model

import (
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// checks find the errors in a change that the schema cannot find. An entry that
// they meet may lack a mandatory leaf.
var checks = []func(*checker){
	(*checker).checkLinks,
	(*checker).checkSRv6,
	(*checker).checkLSPPing,
	(*checker).checkPolicies,
	(*checker).checkBGP,
	(*checker).checkPathd,
}

// errorsKept is how many errors tree.Errors records. More checks could report
// nothing, and would use many times the memory of the configuration.
const errorsKept = 100

// checker collects the errors in one change of the configuration.
type checker struct {
	before, after typed.Root
	errs          tree.Errors
}

// Check finds every error in the configuration after that can be found without
// the router. It looks only at what differs from before, which must be empty or
// must have passed. The error is of type tree.Errors.
func Check(before, after tree.Node) error {
	c := &checker{typed.Of(before), typed.Of(after), tree.Validate(before, after)}
	for _, check := range checks {
		if len(c.errs) >= errorsKept {
			break
		}
		check(c)
	}
	return c.errs.Err()
}

func (c *checker) refuse(at typed.AnyPath, format string, args ...any) {
	c.errs.Add(at.Tree(), format, args...)
}
