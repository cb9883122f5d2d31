package tree

import (
	"testing"
	"testing/fstest"

	"github.com/nrpd/nrpd/internal/test/lab"
)

func compileBody(body string) (*Schema, error) {
	return Compile("m", fstest.MapFS{
		"m.yang": {Data: []byte(`module m { yang-version 1.1; namespace "m"; prefix m;
			import other { prefix o; } extension custom-check; ` + body + "}")},
		"other.yang": {Data: []byte(`module other { namespace "o"; prefix o;
			grouping constrained { leaf a { type string; must "1"; } } }`)},
	}, "*.yang")
}

func TestCompileRefusesWhatIsNotEnforced(t *testing.T) {
	const list = `list l { key k; leaf k { type string; } leaf v { type string; } }`
	for body, want := range map[string]string{
		`leaf a { type string; must ". != 'x'"; }`:                                    `"must" is not supported`,
		`container c { must "a"; leaf a { type string; } }`:                           `"must" is not supported`,
		`container c { uses o:constrained; }`:                                         `/c/a: the statement "must"`,
		`grouping g { leaf a { type string; } } uses g { refine a { must 1; } }`:      `"must" is not supported`,
		`leaf a { type string; when "../b"; }`:                                        `"when" is not supported`,
		`grouping g { leaf a { type string; } } uses g { when "b"; }`:                 `"when" is not supported`,
		`list l { key k; unique v; leaf k { type string; } leaf v { type string; } }`: `"unique" is not supported`,

		list + `leaf a { type leafref { path "/l[k=current()/../a]/v"; } }`:            "predicates are not supported",
		list + `leaf a { type leafref { path "/l/k"; } default x; }`:                   "a default is not supported",
		list + `leaf a { type leafref { path "/l/none"; } }`:                           "leads to no leaf",
		`leaf s { config false; type string; } leaf a { type leafref { path "/s"; } }`: "an instance of state",
	} {
		_, err := compileBody(body)
		wantError(t, err, want)
	}
}

func TestLeafrefNeedsItsTarget(t *testing.T) {
	schema, err := compileBody(`
		list port { key id; leaf id { type uint8; } leaf label { type string; } }
		leaf mode { type string; default "auto"; }
		list user {
			key name;
			leaf name { type string; }
			leaf port { type leafref { path "/m:port/m:id"; } }
			leaf-list labels { type leafref { path "../../port/label"; } }
			leaf mode { type leafref { path "/mode"; } }
			leaf-list groups { type string; }
			leaf main-group { type leafref { path "../groups"; } }
			leaf optional { type leafref { path "/port/id"; require-instance false; } }
			leaf custom { type leafref { path "/port/id"; } m:custom-check; }
		}`)
	lab.Check(t, err)
	read := func(text string) Node {
		n, err := DecodeFile(schema, "f", []byte("{"+text+"}"), nil)
		lab.Check(t, err)
		return n
	}
	const (
		ports = "port: [{id: 1, label: a}, {id: 2, label: b}], "
		users = "user: [{name: u, port: 1, labels: [b], mode: auto, groups: [g], main-group: g, optional: 9, custom: 9}]"
	)
	valid := read(ports + users)
	lab.Check(t, Validate(schema.Empty(), valid).Err())
	lab.Check(t, Validate(valid, schema.Empty()).Err())
	for text, want := range map[string]string{
		ports + "user: [{name: u, port: 3}]":                       `/user[name=u]/port: there is no /port/id with the value "3"`,
		ports + "user: [{name: u, labels: [a, c]}]":                `/user[name=u]/labels: there is no /port/label with the value "c"`,
		"user: [{name: u, groups: [g]}, {name: v, main-group: g}]": "/user[name=v]/main-group: there is no",

		"port: [{id: 2, label: b}], " + users:          "/user[name=u]/port: there is no",
		"port: [{id: 1}, {id: 2, label: c}], " + users: "/user[name=u]/labels: there is no",
		"mode: manual, " + ports + users:               "/user[name=u]/mode: there is no",
		users:                                          "/user[name=u]/port: there is no",
	} {
		for _, before := range []Node{valid, schema.Empty()} {
			wantError(t, Validate(before, read(text)).Err(), want)
		}
	}
}
