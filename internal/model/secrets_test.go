package model

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/yang/tree"
)

const neighborStart = "bgp:\n  asn: 1\n  neighbors:\n    - address: 192.0.2.1\n      asn: 2\n"

var filesWithSecret = []string{
	neighborStart + "      password: SECRET\n      port: 179\nsystem:\n  name: a\n",
	neighborStart + "      name: peer\n      password: SECRET\nnrps:\n  - id: 1\n",
	neighborStart + "      name: 'peer'\n      password: 'SECRET'\n      families: [link-state]\n",
	neighborStart + "      families:\n        - link-state\n      password: \"SECRET\"\n",
	"bgp:\n  asn: 1\n  neighbors:\n    - {address: 192.0.2.1, asn: 2, name: peer, password: SECRET, port: 179}\n",
	"{bgp: {asn: 1, neighbors: [{address: 192.0.2.1, asn: 2, password: SECRET}]}, nrps: [{id: 1}]}\n",
	"nrps:\n  - id: 1\n    name: gold\nx-password: &pw SECRET\n" + neighborStart + "      password: *pw\n",
	`{"bgp": {"asn": 1, "neighbors": [{"address": "192.0.2.1", "asn": 2, "name": "peer", "password": "SECRET", "port": 179}]}}`,
	"{\"bgp\": {\"asn\": 1, \"neighbors\": [{\n \"address\": \"192.0.2.1\",\n \"asn\": 2,\n \"password\": \"SECRET\"\n}]}}\n",
}

// shown returns all that a user can be shown of a file: its errors, or else
// what a diff or an export would print.
func shown(text string) string {
	config, err := ParseFile("f", []byte(text))
	if err != nil {
		return err.Error()
	}
	return string(tree.AppendYAML(nil, tree.HideSecrets(config)))
}

// readsAsProse matches a password that has lost both its colon and the comma
// before it. That is a valid name, like "no password yet".
var readsAsProse = regexp.MustCompile(`name: peer password [^:]`)

func TestMistypedFileShowsNoSecret(t *testing.T) {
	for i, file := range filesWithSecret {
		t.Run(fmt.Sprint(i), rapid.MakeCheck(func(t *rapid.T) {
			for range 3 {
				text := testkit.Mistype(t, file, testkit.Secret(t))
				if got := shown(text); testkit.ShowsSecret(got) && !readsAsProse.MatchString(text) {
					t.Fatalf("%s\nshows\n%s", text, got)
				}
			}
		}))
	}
}

func TestMisplacedSecret(t *testing.T) {
	for rest, want := range map[string]string{
		"      port: SECRET\n":                                   "f:6: /bgp/neighbors/neighbor[address=192.0.2.1]/config/port: the value is not a whole number in the range 1..65535",
		"      source-address: SECRET\n":                         "the value is not an IP address",
		"      families: [SECRET]\n":                             "the value is not one of link-state, ",
		"      passive: SECRET\n":                                "the value is neither true nor false",
		"      SECRET: password\n":                               "f:6: /bgp/neighbors/neighbor[address=192.0.2.1]: unknown key, not shown",
		"      pasword: SECRET\n":                                `unknown key "pasword"; did you mean "password"?`,
		"password: SECRET\n":                                     `f:6: unknown key "password"`,
		"      name: a\n        password SECRET\n":               "config/name: the value runs on into what looks like a password",
		"      name: &a SECRET\n      password: *a\n":            "config/name: shares its anchor with a secret",
		"      password: &a SECRET\nlinks: [{name: *a}]\n":       "f:7: /links/link/name: shares its anchor with a secret",
		"      password: &a SECRET\n\n#\nnrps: [{id: *a}]\n":     "f:9: /nrps/nrp/id: the value is not a whole number",
		"      password: &SECRET [*SECRET]\n":                    "an alias must refer to a value that has ended",
		"      password: SECRET" + strings.Repeat("x", 80):       "the secret must have 1..80 characters",
		"      password: SECRET\xe9\n":                           "f:6: column 25 is not UTF-8",
		"      password:\n      # from the vault\nSECRET: 1\n":   "f:8: unknown key, not shown",
		"      password: >-\n        a\n        b: c\nSECRET:\n": "f:9: unknown key, not shown",
		"      name: a password=SECRET\n":                        "config/name: the value runs on into what looks like a password",
		"      password: abcd::\n":                               "put it in quotes\n",
		"      name: 'no password yet'\n":                        `name: "no password yet"`,
		"      name:\n        a bypass\n":                        `name: "a bypass"`,
		"      password: SECRET\nnrps:\n- {id: 1}\n- {id: x}\n":  `"x" is not a whole number`,
	} {
		got := shown(neighborStart+strings.ReplaceAll(rest, "SECRET", "ZqxjKvwy")) + "\n"
		if !strings.Contains(got, want) || testkit.ShowsSecret(got) {
			t.Errorf("%s\nshows %swant %q", rest, got, want)
		}
	}
}

func TestProseIsNoSecret(t *testing.T) {
	const nrp = "nrps:\n  - id: 1\n    description: "
	for _, text := range []string{
		nrp + ">\n      Gold line for ACME,\n      Munich to Passau\n",
		nrp + "Gold line for ACME, and it\n      passes through Lyon\n",
		nrp + ">\n      Portal of ACME\n      password: ask the NOC\n",
		neighborStart + "      name: password-protected peer\n",
		neighborStart + "      name: no password yet\n",
		neighborStart + "      name: peer that\n        passes Passau, with MD5\n      password: x\n",
		neighborStart + "      name: peer with\n        a password of its own\n      password: x\n",
	} {
		if _, err := ParseFile("f", []byte(text)); err != nil {
			t.Errorf("%s\ngives %v", text, err)
		}
	}
}
