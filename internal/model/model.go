// Package model gives the YANG module its meaning: the checks of configuration,
// and the mapping between data trees and the plain values of the other packages.
package model

import (
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// path leads from the root of the module.
func path(names string, keys ...tree.Value) tree.Path { return yang.Schema().Path(names, keys...) }
