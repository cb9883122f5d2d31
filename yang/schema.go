// Package yang holds nrpd's YANG module, and compiles it for package tree. It is
// meant for use outside nrpd too, for example in a gNMI client.
package yang

//go:generate go run ./internal/generate

import (
	"embed"
	"sync"

	"github.com/nrpd/nrpd/yang/tree"
)

// These repeat the module's organization and latest revision statements.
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
