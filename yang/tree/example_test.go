package tree_test

import (
	"fmt"
	"log"
	"testing/fstest"

	"github.com/nrpd/nrpd/yang/tree"
)

const portsModule = `module ports {
  namespace "urn:example:ports";
  prefix p;
  list port {
    key name;
    leaf name { type string; }
    leaf speed { type uint64; units "bit/s"; }
  }
}`

// This example reads a file, edits the tree, and lists the changes. The edit
// leaves the first tree as it was.
func Example() {
	schema, err := tree.Compile("ports", fstest.MapFS{"ports.yang": {Data: []byte(portsModule)}}, "*.yang")
	if err != nil {
		log.Fatal(err)
	}
	before, err := tree.DecodeFile(schema, "ports.yaml", []byte("port: [{name: a, speed: 1G}, {name: b, speed: 1G}]"), nil)
	if err != nil {
		log.Fatal(err)
	}

	editor := tree.Edit(before)
	speed := schema.Child("port").Child("speed")
	err = editor.Replace(schema.Path("port/speed", tree.StringValue("b")), speed.Leaf(tree.UintValue(10e9)))
	if err != nil {
		log.Fatal(err)
	}
	after := editor.Done()
	if err := tree.Validate(before, after).Err(); err != nil {
		log.Fatal(err)
	}

	tree.Diff(before, after, func(path tree.Path, was, is tree.Node) bool {
		if is.Schema().IsLeaf() {
			fmt.Printf("%s: %s -> %s\n", path, was.Format(), is.Format())
		}
		return true
	})
	// Output: /port[name=b]/speed: 1G -> 10G
}
