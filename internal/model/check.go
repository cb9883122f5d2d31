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
	// tally is that of after.
	tally *tally
	errs  tree.Errors
}

// Check finds every error in the configuration after that can be found without
// the router. It looks only at what differs from before, which must be empty or
// must have passed. The error is of type tree.Errors.
func Check(before, after tree.Node) error { return new(Checker).Check(before, after) }

// A Checker checks one change after another. A change that passes costs only its own
// size. The zero value is ready for use. It is not safe for concurrent use.
type Checker struct{ tally tally }

// Check gives the same result as the function [Check].
func (k *Checker) Check(before, after tree.Node) error {
	c := &checker{typed.Of(before), typed.Of(after), &k.tally, tree.Validate(before, after)}
	if len(c.errs) >= errorsKept {
		return c.errs
	}
	k.tally.follow(c.after)
	for _, check := range checks {
		if len(c.errs) >= errorsKept {
			break
		}
		check(c)
	}
	if len(c.errs) > 0 {
		k.tally.follow(c.before) // A refused configuration must not stay in memory.
	}
	return c.errs.Err()
}

func (c *checker) refuse(at typed.AnyPath, format string, args ...any) {
	c.errs.Add(at.Tree(), format, args...)
}
