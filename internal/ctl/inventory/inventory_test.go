package inventory

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/ctl/client"
)

const example = `defaults: {ca: ca.crt, cert: /keys/admin.crt, key: admin.key, username: ann}
nodes:
  - {name: pe1, target: "192.0.2.1:57400", server-name: pe1.example}
  - {name: p1, ca: other.crt, username: bob}
  - {name: p2, target: "::1", insecure: true}
  - {name: pe2, run-dir: run, router-address: "fc00::4"}
links:
  - [pe1/to-p1, p1/to-pe1]
`

func TestParse(t *testing.T) {
	got, err := Parse("/etc/lab/inventory.yaml", []byte(example), client.Options{CA: "flag.crt", RunDir: client.DefaultRunDir})
	const cert, key = "/keys/admin.crt", "/etc/lab/admin.key"
	want := &Inventory{
		Nodes: []Node{
			{Name: "pe1", Options: client.Options{Target: "192.0.2.1:57400", ServerName: "pe1.example", CA: "flag.crt", Cert: cert, Key: key, Username: "ann"}},
			{Name: "p1", Options: client.Options{Target: "p1", CA: "/etc/lab/other.crt", Cert: cert, Key: key, Username: "bob"}},
			{Name: "p2", Options: client.Options{Target: "::1", CA: "flag.crt", Cert: cert, Key: key, Username: "ann", Insecure: true}},
			{Name: "pe2", Options: client.Options{RunDir: "/etc/lab/run"}, RouterAddress: netip.MustParseAddr("fc00::4")},
		},
		Links: [][2]Port{{{"pe1", "to-p1"}, {"p1", "to-pe1"}}},
	}
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{})); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
}

func TestParseAsSaved(t *testing.T) {
	want, _ := Parse("f", []byte(example), client.Options{})
	for name, content := range map[string]string{
		"Windows":         "\ufeff" + strings.ReplaceAll(example, "\n", "\r\n"),
		"document marks":  "---\n" + example + "---\n",
		"UTF-16, no mark": strings.Join(strings.Split(example, ""), "\x00") + "\x00",
	} {
		if got, err := Parse("f", []byte(content), client.Options{}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	if _, err := Parse("f", []byte(example+strings.Repeat("\n", maxFileSize)), client.Options{}); err == nil {
		t.Error("a file over the limit passed")
	}
}

func TestParseRefuses(t *testing.T) {
	const two = "nodes: [{name: a}, {name: b}]\n"
	for content, want := range map[string]string{
		"":                                 "it lists 0 nodes",
		"nodes: [":                         "line 1: did not find",
		"nodes:\n- {name: a, password: x}": "line 2: unknown key password",
		"nodes:\n- a":                      "line 2: cannot have a str here",
		"nodes:\n- name: a\n  run-dir:\n":  "line 3: run-dir has no value",
		"nodes: [{name: a, target: ''}]":   "line 1: target has no value",
		two + "---\n" + two:                "line 2: a second YAML document",
		"nodes:\n\t- name: a":              "line 2: is indented with a tab",
		"nodes:\n- name:\u00a0a\n  ca: b":  "line 2: has a no-break",
		"```yaml\n" + two + "```":          "line 1: is a Markdown fence",
		two + "# caf\xe9":                  "line 2: column 6 is not UTF-8",
		"nodes: [{name: a, router-address: 10.0.0.1}]": "node a: its router-address is not an IPv6 address",
		"nodes: [{name: a/b}]":                         `node 1: "a/b" is not a name`,
		"nodes: [{name: a}, {target: b}]":              `node 2: "" is not a name`,
		"nodes: [{name: a}, {name: a}]":                "node a is listed twice",
		two + "links: [[a/x]]":                         "link 1: a link needs two ends",
		two + "links: [[a/x, c/x]]":                    `link 1: "c/x" is not NODE/LINK`,
		two + "links: [[a/x, b]]":                      `link 1: "b" is not NODE/LINK`,
		two + "links: [[a/x, a/y]]":                    "link 1: both ends are on a",
		two + "links: [[a/x, b/x], [a/y, b/x]]":        `link 2: "b/x" is used twice`,
		"nodes: [{name: a}, {name: b, target: a}]":     `nodes a and b are both at "a"`,
		"nodes: [{name: a, target: a, run-dir: a}]":    "either a target or a run-dir",
	} {
		if _, err := Parse("f", []byte(content), client.Options{}); err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), "f: ") {
			t.Errorf("%q: got %v, want %q", content, err, want)
		}
	}
}

// checkParse holds for any file: each node has a sound name and one way to it,
// and links join listed nodes.
func checkParse(t rapid.TB, content string) {
	inv, err := Parse("f", []byte(content), client.Options{})
	if err != nil {
		return
	}
	listed := map[string]bool{}
	for _, node := range inv.Nodes {
		listed[node.Name] = true
	}
	for _, node := range inv.Nodes {
		if CheckName(node.Name) != nil || (node.Options.Target == "") == (node.Options.RunDir == "") || len(listed) != len(inv.Nodes) {
			t.Fatalf("%q gave %+v", content, node)
		}
	}
	for _, link := range inv.Links {
		if !listed[link[0].Node] || !listed[link[1].Node] {
			t.Fatalf("%q gave %v", content, link)
		}
	}
}

func TestParseEdited(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		words := strings.SplitAfter(example, " ")
		for range rapid.IntRange(1, 3).Draw(t, "edits") {
			words[rapid.IntRange(0, len(words)-1).Draw(t, "at")] = rapid.SampledFrom(words).Draw(t, "word")
		}
		checkParse(t, strings.Join(words, ""))
	})
}

func FuzzParse(f *testing.F) {
	f.Add(example)
	f.Fuzz(func(t *testing.T, content string) { checkParse(t, content) })
}
