package compat

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	goyang "github.com/openconfig/goyang/pkg/yang"

	"github.com/nrpd/nrpd/internal/model/revision"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// readModule reads a source tree's YANG module, with each text in edits replaced by the one after it.
func readModule(t *testing.T, source string, edits ...string) *goyang.Module {
	t.Helper()
	files, err := filepath.Glob(source + "/yang/modules/*.yang")
	lab.Check(t, err)
	modules := goyang.NewModules()
	for _, file := range files {
		text, err := os.ReadFile(file)
		lab.Check(t, err)
		lab.Check(t, modules.Parse(strings.NewReplacer(edits...).Replace(string(text)), file))
	}
	for _, err := range modules.Process() {
		t.Fatal(err)
	}
	return modules.Modules["nrpd"]
}

func modelFacts(module *goyang.Module) facts {
	f := facts{}
	f.add("the namespace is %s", module.Namespace.Name)
	f.addNode("", goyang.ToEntry(module))
	return f
}

func (f facts) addNode(path string, e *goyang.Entry) {
	kind := e.Node.Kind()
	if e.IsLeafList() {
		kind = "leaf-list" // goyang calls it a leaf
	}
	f.add("%s is a %s, with config %t and keys [%s]", path, kind, !e.ReadOnly(), e.Key)
	// A file that was valid must stay valid, so nothing new may be mandatory.
	f.add("%s requires %v", path, required(e))
	if e.ListAttr != nil {
		f.add("%s has %d to %d elements", path, e.ListAttr.MinElements, e.ListAttr.MaxElements)
	}
	if e.Type != nil {
		f.addLeaf(path, e)
	}
	for name, child := range e.Dir {
		f.addNode(path+"/"+name, child)
	}
	// An older nrpctl leaves out an entry whose key it cannot read.
	for key := range strings.FieldsSeq(e.Key) {
		leaf := e.Dir[key]
		if leaf.Type.Kind == goyang.Yleafref {
			leaf = leaf.Find(leaf.Type.Path)
		}
		if leaf.Type.Enum != nil {
			f.add("%s is keyed by just %v", path, leaf.Type.Enum.Names())
		}
	}
}

// addLeaf pins ranges both ways: a narrower one refuses old files, and an older
// nrpctl cannot read a number outside the range that it knows.
func (f facts) addLeaf(path string, e *goyang.Entry) {
	t := e.Type
	units := e.Type.Units
	if leaf, ok := e.Node.(*goyang.Leaf); ok && leaf.Units != nil {
		units = leaf.Units.Name
	}
	f.add("%s has type %s (%s%s)", path, t.Name, t.Kind, t.Path)
	f.add("%s has units [%s]", path, units)
	f.add("%s has range [%s], length [%s] and patterns %q", path, t.Range, t.Length, t.Pattern)
	f.add("%s defaults to %v", path, e.DefaultValues())
	if t.Enum != nil {
		for _, name := range t.Enum.Names() {
			f.add("%s may be %s", path, name)
		}
	}
}

// required lists the configuration that must be given wherever e is.
func required(e *goyang.Entry) (names []string) {
	for _, name := range slices.Sorted(maps.Keys(e.Dir)) {
		switch child := e.Dir[name]; {
		case child.ReadOnly():
		case child.Mandatory == goyang.TSTrue, child.ListAttr != nil && child.ListAttr.MinElements > 0,
			child.IsContainer() && len(required(child)) > 0:
			names = append(names, name)
		}
	}
	return names
}

func TestModelIsKept(t *testing.T) {
	wantKept(t, modelFacts(readModule(t, lastRelease(t).source)), modelFacts(readModule(t, checkout)),
		"/srv6/sids/sid/state/counters/in-pkts has type counter64 (uint64)", "/srv6/sids/sid/config/flavors may be usd")
}

func TestModelGuardCanFail(t *testing.T) {
	source := lastRelease(t).source
	old := modelFacts(readModule(t, source))
	for _, c := range []struct{ from, to, lost string }{
		{"leaf kernel {", "leaf added { type string; } leaf kernel {", ""},
		{"enum warning {", "enum added; enum warning {", ""},
		{"leaf kernel {", "leaf linux {", "/system/state/kernel is a leaf"},
		{"leaf kernel {", "leaf-list kernel {", "/system/state/kernel is a leaf"},
		{"type uint8;", "type uint16;", "/srv6/state/function-bits has type uint8"},
		{"enum usd {", "enum other {", "/srv6/sids/sid/config/flavors may be usd"},
		{`length "1..255"`, `length "1..25"`, "/system/config/name has range"},
		{`default "true";`, `default "false";`, "/srv6/config/fast-path defaults to [true]"},
		{"leaf fast-path {", "leaf added { type string; mandatory true; } leaf fast-path {", "/srv6/config requires []"},
	} {
		wantLost(t, old.lostIn(modelFacts(readModule(t, source, c.from, c.to))), c.lost)
	}
}

// A node that was added without a new revision would be asked of routers that lack it.
func TestHistoryAgreesWithTheLastRelease(t *testing.T) {
	source := lastRelease(t).source
	released := revision.Date(readModule(t, source).Current())
	schema, err := tree.Compile("nrpd", os.DirFS(source), "yang/modules/*.yang")
	lab.Check(t, err)
	had := revision.Names(schema)
	for _, name := range revision.Names(yang.Schema()) {
		since := revision.Known().Since(name).Date
		switch old := slices.Contains(had, name); {
		case old && since > released:
			t.Errorf("%s is listed under %s, but the last release, of %s, has it", name, since, released)
		case !old && since <= released:
			t.Errorf("%s is listed under %s, but the last release lacks it: it needs a new revision of the module", name, since)
		}
	}
}
