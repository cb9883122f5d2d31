// Package yang is nrpd's model: the YANG module, the checks of configuration,
// and the mapping between data trees and the plain values of the other packages.
package yang

//go:generate go run ./internal/generate

import (
	"embed"
	"sync"

	"github.com/nrpd/nrpd/yang/tree"
)

// What the module says of itself.
const (
	Organization = "The nrpd project"
	Revision     = "2026-12-21"
)

//go:embed modules/*.yang
var modules embed.FS

// Schema returns the schema of the root of the nrpd module.
func Schema() *tree.Schema { return schema() }

var schema = sync.OnceValue(func() *tree.Schema {
	root, err := tree.Compile("nrpd", modules, "modules/*.yang")
	if err != nil {
		panic("the embedded YANG module is broken: " + err.Error())
	}
	return root
})

// path is Schema().Path.
func path(names string, keys ...tree.Value) tree.Path { return Schema().Path(names, keys...) }
