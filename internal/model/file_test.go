package model

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// blockStyle has a line for each value, so that most cuts leave valid YAML.
const blockStyle = `nrps:
- id: 1
  name: café
links:
- name: a
  capacity: 10000000000
  partitions:
  - nrp: 1
    bandwidth: 100_000_000
    max-bandwidth: 1500 Mbit/s
lsp-ping:
  allowed-sources:
  - 192.0.2.0/24
  - 128.0.0.0/16
  rate-limit: 2500
bgp:
  asn: 65001
  neighbors:
  - {address: 192.0.2.1, asn: 1}
  - address: 192.0.2.2
    asn: 65002
    password: open sesame
`

func TestFileCutInALineChangesNothing(t *testing.T) {
	example, err := os.ReadFile("../../examples/pe1.yaml")
	lab.Check(t, err)
	config, err := ParseFile("f", example)
	lab.Check(t, err)
	small, err := ParseFile("f", []byte(blockStyle))
	lab.Check(t, err)
	var indented bytes.Buffer
	lab.Check(t, json.Indent(&indented, tree.AppendJSON(nil, small, tree.JSONOptions{IETF: true}), "", " "))
	forms := map[string]string{
		"by hand": string(example), "export": string(tree.AppendYAML(nil, config)), "JSON": indented.String(),
		"block": blockStyle, "CRLF": strings.ReplaceAll(blockStyle, "\n", "\r\n"), "CR": strings.ReplaceAll(blockStyle, "\n", "\r"),
	}
	for name, text := range forms {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			checkEveryCut(t, text, encoding.Nop)
		})
	}
	for _, e := range []encoding.Encoding{
		unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
	} {
		t.Run(fmt.Sprint(e), func(t *testing.T) {
			t.Parallel()
			checkEveryCut(t, forms["CRLF"], e)
			checkEveryCut(t, forms["JSON"], e)
		})
	}
}

func checkEveryCut(t *testing.T, text string, e encoding.Encoding) {
	encode := func(text string) []byte {
		encoded, err := e.NewEncoder().Bytes([]byte(text))
		lab.Check(t, err)
		return encoded
	}
	content := encode(text)
	whole, err := ParseFile("f", content)
	lab.Check(t, err)
	lineBreak := "\n"
	if !strings.Contains(text, "\n") {
		lineBreak = "\r"
	}
	atBreak, sofar := map[int]bool{}, ""
	for _, line := range strings.SplitAfter(text, lineBreak) {
		sofar += line
		atBreak[len(encode(sofar))] = true
	}
	for end := range content {
		cut, err := ParseFile("f", content[:end])
		if err == nil && !atBreak[end] && CheckLoss(whole, cut, content[:end]) == nil && !tree.Equal(whole, cut) {
			t.Fatalf("a file that ends in %q passes, and leaves\n%s", content[max(0, end-60):end], tree.AppendYAML(nil, cut))
		}
	}
}

func TestWholeFileNeedsNoFinalLineBreak(t *testing.T) {
	const before = "nrps: [{id: 1}, {id: 2}]\nlinks:\n- name: a\n  overhead: 20\n  capacity: 100M"
	was, err := ParseFile("f", []byte(before))
	lab.Check(t, err)
	const rest = `"links": [{"name": "a", "capacity": "100M"}]`
	for text, want := range map[string]string{
		before:                  "<nil>",
		before + "\n  ":         "<nil>",
		before + "\n- name: b":  "<nil>",
		before + " # a comment": "<nil>",
		strings.Replace(before, "100M", "10M", 1):                "would change /links/link[name=a]/config/capacity",
		strings.Replace(before, "20", "2", 1):                    "<nil>",
		strings.Replace(before, ", {id: 2}", "", 1) + "\n...":    "<nil>",
		`{"nrps": [{"id": 1}], ` + rest + `}`:                    "<nil>",
		"# a comment\n---\n{nrps: [{id: 1}], " + rest + "} # ok": "<nil>",
		strings.Replace(before, ", {id: 2}", "", 1):              "would delete /nrps/nrp[id=2]. If the file is complete, end it with a line break",
		strings.Replace(before, "100M", "1000000", 1):            "would change /links/link[name=a]/config/capacity",
	} {
		now, err := ParseFile("f", []byte(text))
		lab.Check(t, err)
		if err := CheckLoss(was, now, []byte(text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s\ngives %v, want %q", text, err, want)
		}
	}
}

func TestUnfinishedLineChangesNoLeaf(t *testing.T) {
	const sid = "nrps: [{id: 1}]\nlinks: [{name: e, partitions: [{nrp: 1, bandwidth: 1M}]}]\nsrv6:\n  prefix: fc00::/48\n  sids:\n" +
		"  - name: c\n    nrp: 1\n    adjacencies: [{interface: e, next-hop: '2001:db8::9'}]\n"
	for whole, leaf := range map[string]string{
		neighborStart + "      password: longsecret":                         "password",
		neighborStart + "      password:\n        longsecret":                "password",
		sid + "    address: fc00:0:0:fe01:0:0:0:12":                          "address",
		"nrps:\n- id: 1\n  description: >\n    gold\n    line":               "description",
		"x-a: [&r 1G, &r2 2G]\nlinks:\n- name: a\n  capacity: *r2":           "capacity",
		"x-a: [&r {mtu: 1}, &s {name: a}, &s2 {name: b}]\nsystem:\n <<: *s2": "name",
	} {
		was, err := ParseFile("f", []byte(whole))
		lab.Check(t, err)
		cut := []byte(whole[:len(whole)-1])
		now, err := ParseFile("f", cut)
		lab.Check(t, err)
		// nrpctl compares the file with a configuration whose secrets are hidden.
		for _, before := range []tree.Node{was, tree.HideSecrets(was)} {
			if err := CheckLoss(before, now, cut); !strings.Contains(fmt.Sprint(err), "/config/"+leaf+". If the file is complete") {
				t.Errorf("%s\ngives %v", cut, err)
			}
		}
	}
}

func TestUnfinishedSetting(t *testing.T) {
	for text, want := range map[string]string{
		"srv6:\n  locator: slic":                            "locator",
		"srv6:\n  prefix: fc00::/11":                        "prefix",
		"srv6:\n  source-address: FC00:0::1":                "source-address",
		"srv6:\n  locator: 'slices'":                        "",
		"srv6: {locator: slices}":                           "",
		"srv6:\n  locator: slices\nsystem:\n  name: slices": "",
	} {
		config, err := ParseFile("f", []byte(text))
		lab.Check(t, err)
		if got := UnfinishedSetting(config, []byte(text)); got != want {
			t.Errorf("%s\ngives %q, want %q", text, got, want)
		}
	}
}

func TestCheckStopsWithTheLastErrorKept(t *testing.T) {
	allocations := func(policies int) float64 {
		var text strings.Builder
		text.WriteString("policies:\n")
		for color := range policies {
			fmt.Fprintf(&text, "- {color: %d, endpoint: '::1', steer: ['::/0', '::/0'], candidate-paths: [{discriminator: 1, segment-lists: [{id: 1}]}]}\n", color+1)
		}
		config, err := tree.DecodeFile(yang.Schema(), "f", []byte(text.String()), nil)
		lab.Check(t, err)
		return testing.AllocsPerRun(1, func() {
			if err := Check(yang.Schema().Empty(), config); !strings.HasSuffix(fmt.Sprint(err), fmt.Sprintf("stopped after %d errors", errorsKept)) {
				t.Fatal(err)
			}
		})
	}
	if few, many := allocations(errorsKept), allocations(2000); many-few > 3*2000 {
		t.Errorf("%v allocations for 2,000 wrong policies, and %v for %d", many, few, errorsKept)
	}
}

func TestAliasedListIsDecodedOnce(t *testing.T) {
	const prefixes, policies = 1000, 200
	text := "x-steer: &s [" + strings.Repeat("'::/0', ", prefixes) + "]\npolicies:\n"
	for color := range policies {
		text += fmt.Sprintf("- {color: %d, endpoint: '::1', steer: *s}\n", color+1)
	}
	allocations := testing.AllocsPerRun(1, func() {
		if _, err := ParseFile("f", []byte(text)); !strings.Contains(fmt.Sprint(err), "is listed twice") {
			t.Fatal(err)
		}
	})
	if allocations > prefixes*policies/2 {
		t.Errorf("%v allocations", allocations)
	}
}
