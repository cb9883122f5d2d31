package model

import (
	_ "embed"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/textfile"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

//go:embed testdata/two-lines.yaml
var twoLines string

// twoLinesWith replaces text in twoLines, in pairs, and reads it without the checks.
func twoLinesWith(t *testing.T, pairs ...string) tree.Node {
	t.Helper()
	return unchecked(t, strings.NewReplacer(pairs...).Replace(twoLines))
}

func TestExamplesLoadAndExport(t *testing.T) {
	files, _ := filepath.Glob("../../examples/*.yaml")
	if len(files) == 0 {
		t.Fatal("there are no examples")
	}
	for _, file := range files {
		content, err := textfile.Read(file)
		if err != nil {
			t.Fatal(err)
		}
		config, err := ParseFile(file, content)
		if err != nil {
			t.Fatal(err)
		}
		for _, export := range [][]byte{tree.AppendYAML(nil, config), tree.AppendJSON(nil, config, tree.JSONOptions{IETF: true})} {
			if again, err := ParseFile(file, export); err != nil || !tree.Equal(config, again) {
				t.Errorf("%s does not survive as %s: %v", file, export, err)
			}
		}
	}
}

// Each change must be refused both as a step from a good configuration, which
// looks only at what changed, and as a whole.
func TestBadConfiguration(t *testing.T) {
	const one, partition = "/srv6/sids/sid[name=one]", "/links/link[name=a]/partitions/partition"
	for _, c := range [][3]string{
		{"fc00:0:1:1::", "fc00:0:2:1::", one + "/config/address: fc00:0:2:1:: is outside the locator fc00:0:1::/48"},
		{"1::/48", "1::/64", one + "/config/address: fc00:0:1:1:: is outside the locator fc00:0:1::/64"},
		{"fc00:0:1:1::", "ff02::1", one + "/config/address: ff02::1 is not a global"},
		{"fc00:0:1::1", "fc00:0:1:1::", one + "/config/address: fc00:0:1:1:: is already the source-address"},
		{"fc00:0:1::1", "fe80::1", "/srv6/config/source-address: fe80::1 is not a global"},
		{`  prefix: "fc00:0:1::/48"`, "", "/srv6/config/locator: SIDs need a locator"},
		{"  prefix:", "  locator: x\n  prefix:", "/srv6/config/prefix: give either"},
		{`a, next-hop: "fe80::2"`, `b, next-hop: "fe80::2"`, one + `/adjacencies/adjacency[interface=b][next-hop=fe80::2]: link "b" has no partition for NRP 1`},
		{"      - {nrp: 1, bandwidth: 1G}\n", "", `[next-hop=fe80::2]: link "a" has no partition for NRP 1`},
		{"name: a\n", "name: c\n", `[next-hop=fe80::2]: there is no link "a"`},
		{"fe80::2", "::1", "::1 cannot be a neighbor's address"},
		{`[{interface: a, next-hop: "fe80::2"}]`, "[]", one + "/adjacencies/adjacency: needs at least 1"},
		{"nrp: 1, adj", "nrp: 3, adj", one + "/config/nrp: there is no NRP 3"},
		{"nrp: 1, adj", "adj", one + "/config/nrp: is required"},
		{"name: b", "{name: b, partitions: [{nrp: 3, bandwidth: 1G}]}", "/links/link[name=b]/partitions/partition[nrp=3]: there is no NRP 3"},
		{"max-bandwidth: 3G", "max-bandwidth: 1G", partition + "[nrp=2]/config/max-bandwidth: the ceiling, 1G, is below the guaranteed 2G"},
		{"2G, max-bandwidth: 3G", "9G", partition + "[nrp=2]/config/bandwidth: 9G does not fit: only 8.9G is left of the link's 10G"},
	} {
		for _, before := range []tree.Node{twoLinesWith(t), yang.Schema().Empty()} {
			if err := Check(before, twoLinesWith(t, c[0], c[1])); !strings.Contains(fmt.Sprint(err), c[2]) {
				t.Errorf("%q for %q gives %v, want %q", c[1], c[0], err, c[2])
			}
		}
	}
}

func TestRefusalBlamesWhatChanged(t *testing.T) {
	for _, c := range [][3]string{
		{"{id: 1}, ", "", "/nrps/nrp[id=1]: cannot be deleted: it is in use by /links/link[name=a]/partitions/partition[nrp=1]"},
		{"10G", "3G", "/links/link[name=a]/config/capacity: 3G is too little: partitions reserve 3G, and 30M is kept"},
		{"bandwidth: 1G", "bandwidth: 8G", "/links/link[name=a]/partitions/partition[nrp=1]/config/bandwidth: 8G does not fit: only 7.9G is left"},
		{"bandwidth: 1G", "bandwidth: 7.9G", "<nil>"},
	} {
		if err := Check(twoLinesWith(t), twoLinesWith(t, c[0], c[1])); !strings.HasPrefix(fmt.Sprint(err), c[2]) {
			t.Errorf("%q for %q gives %v, want %q", c[1], c[0], err, c[2])
		}
	}
}

func TestFileErrorsHaveLines(t *testing.T) {
	for _, c := range [][3]string{
		{"{id: 2}", "{id: 2}, {id: 0}", `f:1: /nrps/nrp/id: "0" is outside the range 1..4294967294: 0 and 0xFFFFFFFF are reserved`},
		{"{id: 2}", "{id: 2}, {id: 0xFFFFFFFF}", `f:1: /nrps/nrp/id: "0xFFFFFFFF" is outside the range 1..4294967294: 0 and 0xFFFFFFFF are reserved`},
		{"name: two,", `name: two, address: "FC00:0:1:1:0::",`, `f:14: /srv6/sids/sid[name=two]/config/address: fc00:0:1:1:: is already the address of SID "one"`},
		{"name: b", "name: eth0:1", `f:8: /links/link/name: "eth0:1" is not a valid interface-name: it must be ASCII, without spaces, slashes or colons`},
		{"name: two", `name: "two "`, `f:14: /srv6/sids/sid/name: "two " is not a valid name: it must not start or end with a space`},
		{"bandwidth: 1G", "bandwith: 1G", `f:6: /links/link[name=a]/partitions/partition[nrp=1]: unknown key "bandwith"; did you mean "bandwidth"?`},
	} {
		if _, err := ParseFile("f", []byte(strings.Replace(twoLines, c[0], c[1], 1))); fmt.Sprint(err) != c[2] {
			t.Errorf("%q for %q gives %v, want %q", c[1], c[0], err, c[2])
		}
	}
}

func TestLimitsMatchThePlane(t *testing.T) {
	for names, want := range map[string]uint64{
		"links/link": srv6.MaxLinks, "links/link/partitions/partition": srv6.MaxPartitions,
		"srv6/sids/sid": srv6.MaxSIDs, "srv6/sids/sid/adjacencies/adjacency": srv6.MaxAdjacencies,
	} {
		if got := yang.Schema().Empty().Get(yang.Schema().Path(names)).Schema().MaxElements; got != want {
			t.Errorf("%s takes %d entries, and the plane %d", names, got, want)
		}
	}
	bandwidth := yang.Schema().Empty().Get(yang.Schema().Path("links/link/partitions/partition/config/bandwidth")).Schema()
	if want := fmt.Sprintf("%d..%d", srv6.MinRate, srv6.MaxRate); bandwidth.Type.Range != want {
		t.Errorf("bandwidth has the range %s, and the plane %s", bandwidth.Type.Range, want)
	}
}

// Wherever a file is cut, it is refused, or it keeps most of the configuration.
func TestCutOffFileWipesNothing(t *testing.T) {
	content, err := os.ReadFile("../../examples/pe1.yaml")
	if err != nil {
		t.Fatal(err)
	}
	whole, _ := ParseFile("f", content)
	for end := range content {
		if end%7 != 0 && content[end-1] != '\n' {
			continue // each end of a line, and a sample of the rest
		}
		cut, err := ParseFile("f", content[:end])
		if err != nil || CheckLoss(whole, cut, content[:end]) != nil {
			continue
		}
		if !typed.Equal(typed.Of(whole).Links(), typed.Of(cut).Links()) || !typed.Of(cut).SRv6().SIDs().Exists() {
			t.Fatalf("the first %d bytes pass, and leave only\n%s", end, tree.AppendYAML(nil, cut))
		}
	}
	if _, err := ParseFile("f", nil); !errors.Is(err, tree.ErrEmptyFile) {
		t.Errorf("an empty file gives %v", err)
	}
}

func TestCheckLoss(t *testing.T) {
	lines := strings.SplitAfter(twoLines, "\n")
	for text, want := range map[string]string{
		strings.Join(lines[:13], ""): "<nil>",
		strings.NewReplacer("one", "1", "two", "2", ": a", ": c").Replace(twoLines): "<nil>",
		strings.Join(lines[:1], ""):                          "it would delete all of links, srv6",
		strings.Join(lines[:4], "") + "srv6: {locator: x}\n": "it would delete 7 of the 10 entries",
		strings.TrimSpace(strings.Join(lines[:11], "")):      "it ends in the middle of a line",
	} {
		after, err := ParseFile("f", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		if err := CheckLoss(twoLinesWith(t), after, []byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s\ngives %v, want %q", text, err, want)
		}
	}
}

func TestEveryConfiguredListHasALimit(t *testing.T) {
	var visit func(s *tree.Schema, path string)
	visit = func(s *tree.Schema, path string) {
		listed := len(s.Keys) > 0 || s.Kind == tree.LeafList && len(s.Type.Enums) == 0
		if s.Config && listed && s.MaxElements == math.MaxUint64 {
			t.Errorf("%s has no max-elements", path)
		}
		for _, child := range s.Children {
			visit(child, path+"/"+child.Name)
		}
	}
	visit(yang.Schema(), "")
}
