package model

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/nrpd/nrpd/internal/test/lab"
)

func moduleFiles(t *testing.T) []string {
	files, err := filepath.Glob("../../yang/modules/*.yang")
	lab.Check(t, err)
	return files
}

// tree.Validate skips the leafrefs that are marked custom-check, so Check must refuse each.
func TestEveryCustomCheckExists(t *testing.T) {
	const sid = `srv6: {prefix: "fc00::/48", sids: [{name: s, nrp: 9, adjacencies: [{interface: a, next-hop: "fe80::1"}]}]}`
	refusals := map[string]struct{ config, want string }{
		"/links/link/partitions/partition/config/nrp":           {"links: [{name: a, partitions: [{nrp: 9, bandwidth: 1G}]}]", "no NRP 9"},
		"/srv6/sids/sid/config/nrp":                             {sid, "no NRP 9"},
		"/srv6/sids/sid/adjacencies/adjacency/config/interface": {sid, `no link "a"`},
		"/policies/policy/candidate-paths/candidate-path/config/nrp": {
			`policies: [{color: 1, endpoint: "::1", candidate-paths: [{discriminator: 1, nrp: 9}]}]`, "no NRP 9",
		},
		"/pathd/bindings/binding/config/nrp": {`pathd: {bindings: [{color: 1, endpoint: "::1", nrp: 9}]}`, "no NRP 9"},
		"/pathd/bindings/binding/candidate-paths/candidate-path/config/nrp": {
			`pathd: {bindings: [{color: 1, endpoint: "::1", candidate-paths: [{preference: 1, nrp: 9}]}]}`, "no NRP 9",
		},
	}
	modules := yang.NewModules()
	for _, file := range moduleFiles(t) {
		lab.Check(t, modules.Read(file))
	}
	if errs := modules.Process(); len(errs) > 0 {
		t.Fatal(errs)
	}
	var marked []string
	var visit func(e *yang.Entry, path string)
	visit = func(e *yang.Entry, path string) {
		if !e.ReadOnly() && slices.ContainsFunc(e.Exts, func(s *yang.Statement) bool { return s.Keyword == "nrpd:custom-check" }) {
			marked = append(marked, path)
		}
		for name, child := range e.Dir {
			visit(child, path+"/"+name)
		}
	}
	visit(yang.ToEntry(modules.Modules["nrpd"]), "")
	slices.Sort(marked)
	if tested := slices.Sorted(maps.Keys(refusals)); !slices.Equal(marked, tested) {
		t.Errorf("marked custom-check: %q\ntested here: %q", marked, tested)
	}
	for leaf, c := range refusals {
		if _, err := ParseFile("f", []byte(c.config)); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%s: got %v, want %q", leaf, err, c.want)
		}
	}
}

// pyang resolves a submodule's leafrefs only in what that submodule includes.
func TestSubmodulesIncludeTheTargetsOfTheirLeafrefs(t *testing.T) {
	absolute := regexp.MustCompile(`path "/([\w-]+)/`)
	for _, file := range moduleFiles(t) {
		text, err := os.ReadFile(file)
		lab.Check(t, err)
		for _, match := range absolute.FindAllStringSubmatch(string(text), -1) {
			home := "nrpd-" + match[1] // Each top-level container has a submodule of its name.
			if filepath.Base(file) != home+".yang" && !strings.Contains(string(text), "include "+home+";") {
				t.Errorf("%s refers to /%s, and must include %s", file, match[1], home)
			}
		}
	}
}
