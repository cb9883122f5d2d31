// Package yang holds nrpd's YANG module, and compiles it for package tree.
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
	Revision     = "2026-12-24"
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
