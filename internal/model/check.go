package model

import (
	"net/netip"

	"github.com/nrpd/nrpd/yang/tree"
)

// checks find what is wrong with a change between two roots, beyond what the
// schema says. They may meet entries that lack a mandatory leaf.
var checks = []func(errs *tree.Errors, before, after tree.Node){
	checkLinks,
	checkSRv6,
	checkLSPPing,
	checkPolicies,
	checkBGP,
	checkPathd,
}

// errorsKept is how many errors tree.Errors records. A check beyond that could
// report nothing, and would cost many times the configuration's size.
const errorsKept = 100

// Check finds all that is wrong with the configuration after and that can be
// known without the router. It looks only at what differs from before, which
// must be the empty tree or have passed. The error is of type tree.Errors.
func Check(before, after tree.Node) error {
	errs := tree.Validate(before, after)
	for _, check := range checks {
		if len(errs) >= errorsKept {
			break
		}
		check(&errs, before, after)
	}
	return errs.Err()
}

// address reads a leaf that the schema has checked. If it is absent, the
// result is the zero value.
func address(text string) netip.Addr {
	addr, _ := netip.ParseAddr(text)
	return addr
}

// prefix is to prefixes what address is to addresses.
func prefix(text string) netip.Prefix {
	p, _ := netip.ParsePrefix(text)
	return p
}

// either returns whichever of an entry's two versions exists.
func either(before, after tree.Node) tree.Node {
	if after.Exists() {
		return after
	}
	return before
}

// configured returns a leaf of the config container of n, without its default.
func configured(n tree.Node, leaf string) tree.Value { return n.Child("config").Child(leaf).Value() }
