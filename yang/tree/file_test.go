package tree

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/test/lab"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/internal/textfile"
)

func siteLeaf(name string) *Schema { return shop.Child("site").Child("config").Child(name) }

func TestSpellingsOfOneValue(t *testing.T) {
	for _, c := range []struct {
		leaf, want string
		spellings  []string
	}{
		{"rate", "1500000000", []string{
			"1.5G", "1500M", "1.5 Gbit/s", "1500mbit", "1500Mbps", "1.5e9", "1_500_000_000", "1.5g", "1500 Mb/s",
			"1500000k", "0.0015T", "1.5E+9", " 1500000000 ", "1.5\u00a0Gbit/s", "1500000000 bps", "1.5 GBIT/S",
		}},
		{"count", "16", []string{"16", "+16", "0x10", "0o20", "16.0", "1.6e1", "1_6"}},
		{"offset", "-32768", []string{"-32768"}},
		{"open", "true", []string{"true", "TRUE", "Yes", "on"}},
		{"mode", "fast-path", []string{"fast-path", "FAST-PATH", "Fast_Path"}},
		{"address", "2001:db8::a", []string{"2001:DB8::A", "2001:0db8:0:0:0:0:0:000a"}},
		{"routes", "2001:db8::/32", []string{"2001:DB8:0::/32"}},
	} {
		for _, text := range c.spellings {
			if got, err := siteLeaf(c.leaf).Parse(text); err != nil || got.String() != c.want {
				t.Errorf("%s %q gives %v, %v; want %s", c.leaf, text, got, err, c.want)
			}
		}
	}
}

func TestWrongAndAmbiguousValues(t *testing.T) {
	for _, c := range [][3]string{
		{"rate", "100MB/s", "could mean bytes or bits"},
		{"rate", "100 MBps", "could mean bytes or bits"},
		{"rate", "1GB", "could mean bytes or bits"},
		{"rate", "1 Gibit", "binary multiple"},
		{"rate", "1,5G", "could mark thousands or decimals"},
		{"rate", "1.5", "is a unit such as M or G missing?"},
		{"rate", "1 parsec", "unknown unit"},
		{"rate", "1.500.000", "is not a rate"},
		{"rate", "401G", "outside the range 1..400G bit/s"},
		{"rate", "-1G", "outside the range"},
		{"rate", "1e99", "outside the range"},
		{"count", "4294967296", "outside the range 0..4294967295"},
		{"count", "010", "could be octal or decimal"},
		{"count", "2.000", "could mark thousands or decimals"},
		{"count", "1k", "not a whole number"},
		{"count", "", "not a whole number"},
		{"offset", "-32769", "outside the range"},
		{"open", "1", "neither true nor false"},
		{"mode", "slwo", `did you mean "slow"?`},
		{"mode", "other", "expected one of fast-path, slow"},
		{"address", "fe80::1%eth0", "has a zone"},
		{"address", "192.0.2.1/32", "is a prefix, not an address"},
		{"address", "192.0.02.1", "is not an IP address"},
		{"address", "::ffff:192.0.2.1", "IPv4 address in IPv6 form"},
		{"hops", "192.0.2.1", "is not an IPv6 address"},
		{"routes", "192.0.2.1/24", "did you mean 192.0.2.0/24?"},
		{"routes", "192.0.2.1", "write 192.0.2.1/32"},
		{"name", "a\x1b[2J", `"a\x1b[2J" contains a control character`},
		{"name", "a\u202e", "contains a control character"},
		{"name", "", "the length must be 1..16"},
	} {
		_, err := siteLeaf(c[0]).Parse(c[1])
		wantError(t, err, c[2])
	}
}

const plainFile = `site:
  name: café
  rate: 1G
shelves:
  - {id: 1, label: a}
  - {id: 2, label: a}
`

func TestFormsOfOneFile(t *testing.T) {
	encoded := func(e encoding.Encoding, text string) string {
		text, err := e.NewEncoder().String(text)
		lab.Check(t, err)
		return text
	}
	const rfc7951 = `{"shop:site": {"config": {"name": "café", "rate": "1000000000"}},
		"shop:shelves": {"shelf": [{"id": 2, "config": {"id": 2, "label": "a"}}, {"id": 1, "config": {"label": "a"}}]}}`
	want := mustDecode(t, plainFile)
	for name, text := range map[string]string{
		"byte-order mark": "\uFEFF" + plainFile,
		"CRLF":            strings.ReplaceAll(plainFile, "\n", "\r\n"),
		"CR":              strings.ReplaceAll(plainFile, "\n", "\r"),
		"UTF-16LE":        encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), plainFile),
		"UTF-16BE":        encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), plainFile),
		"unmarked UTF-16": encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), plainFile),
		"UTF-32LE":        encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), plainFile),
		"UTF-32BE":        encoded(utf32.UTF32(utf32.BigEndian, utf32.UseBOM), plainFile),
		"markers":         "%YAML 1.1\n---\n" + plainFile + "...\n---\n",
		"quoted numbers":  strings.ReplaceAll(plainFile, "id: 1", `id: "1"`),
		"anchors":         "x-base: &b {label: a, id: 9}\nsite: {name: café, rate: 1G}\nshelves: [{<<: *b, id: 1}, {id: 2, <<: [*b]}]",
		"RFC 7951":        rfc7951,
		"UTF-16 JSON":     encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), rfc7951),
		"short JSON":      `{"site": {"name": "café", "rate": 1e9}, "shelves": [{"id": 1, "label": "a"}, {"id": 2, "label": "a"},]}`,
	} {
		if got, err := decodeFile(text); err != nil || !Equal(got, want) {
			t.Errorf("%s gives %s, %v", name, AppendYAML(nil, got), err)
		}
	}
}

func TestAllErrorsAtOnce(t *testing.T) {
	_, err := decodeFile(`site:
  nmae: a
  address: fc00:0:1::
  rate: 1 MB/s
  count: 1
  count: 2
  routes: [10.0.0.0/8, 10.0.0.0/8]
  hops:
    - fc00:2::
shelves:
  - id: 1
    boxes:
      - {name: a, address: 192.0.2.1}
      - {name: b, address: 192.0.2.1, wieght: 1}
  - id: 0x1
  - label:
`)
	want := []string{
		`f:2: /site: unknown key "nmae"; did you mean "name"?`,
		`f:3: YAML misreads an address that starts or ends with a colon; put it in quotes: "fc00:0:1::"`,
		`f:4: /site/config/rate: "1 MB/s" could mean bytes or bits; write bits per second with k, M, G or T, such as 1.5G or 100 Mbit/s`,
		`f:6: /site: key "count" is given twice; remove one, or join the two`,
		`f:7: /site/config/routes: "10.0.0.0/8" is listed twice`,
		`f:9: YAML misreads an address that starts or ends with a colon; put it in quotes: "fc00:2::"`,
		`f:13: /shelves/shelf[id=1]/boxes/box[name=a][address=192.0.2.1]/config/weight: is required`,
		`f:14: /shelves/shelf[id=1]/boxes/box[name=b][address=192.0.2.1]: unknown key "wieght"; did you mean "weight"?`,
		`f:15: /shelves/shelf[id=1]: is given twice, first on line 11`,
		`f:16: /shelves/shelf/config/label: has no value; give it one or remove the line. Was the file cut off?`,
		`f:16: /shelves/shelf: an entry has no "id"`,
	}
	if diff := cmp.Diff(want, strings.Split(fmt.Sprint(err), "\n")); diff != "" {
		t.Error(diff)
	}
}

func TestRefusedFiles(t *testing.T) {
	laughs := "x-0: &a0 [x, x]\n"
	for i := range 30 {
		laughs += fmt.Sprintf("x-%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	for text, want := range map[string]string{
		"site:\n  hops:\n    - fc00::\n":                   `f:3: /site/config/hops: YAML reads an address that ends in a colon as a key; put it in quotes: "fc00::"`,
		"```yaml\nsite: {}\n```\n":                         "f:1: is a Markdown fence",
		"{\n // a note\n \"site\": {}}":                    "f:2: a comment must start with #",
		"site:\n  name:\u00a0a\n":                          "f:2: has a no-break or other special space",
		"site:\n\tname: a\n":                               "f:2: is indented with a tab",
		"site:\n  name: caf\xe9\n":                         "f:2: column 12 is not UTF-8",
		"site:\n  name: a\n\x00\x00":                       "f:3: column 1 holds a control character",
		"site: {name: \"a":                                 "a quote is not closed",
		"site: {name: a":                                   "or the file was cut off",
		"{\"site\":\n{\"name\": ":                          "f:2: invalid JSON: it ends too early",
		"\xff\xfes\x00i":                                   "is damaged UTF-16",
		"site: {}\n---\nsite: {}\n":                        "f:2: a second document",
		"site: {name: {{ name }}}":                         "template",
		"site: &a {name: *a}":                              "must refer to a value that has ended",
		"site: {<<: 1}":                                    "<< needs a mapping",
		"site: {name: a, config: {count: 1}}":              "put all keys under config, or none",
		"site: {state: {uptime: 1}}":                       "state cannot be written",
		"shelves: {id: 1}":                                 "expected a list of entries, found a mapping",
		"- site":                                           "expected a mapping of keys to values, found a list",
		"site: {routes: [1::/16, 2::/16, 3::/16, 4::/16]}": "has 4 entries; the limit is 3",
		laughs: "with its aliases expanded, the file holds more than 8000000 values",
		"site: " + strings.Repeat("[", 40) + strings.Repeat("]", 40): "nested more than 32 deep",
		"shelves: [" + strings.Repeat("{},", 2*maxErrors) + "]":      "stopped after 100 errors",
	} {
		_, err := decodeFile(text)
		wantError(t, err, want)
	}
	_, err := decodeFile(strings.Repeat(",", maxValues+1))
	wantError(t, err, "holds more than 8000000 values")
	_, err = DecodeFile(shop, "f", make([]byte, textfile.MaxSize+1), nil)
	wantError(t, err, "f: is larger than the limit of 64 MiB")
}

func TestMessagesKeepSecrets(t *testing.T) {
	for _, written := range []string{"password: !hunter2", "password: *hunter2", "password: [hunter2]", `password: "hunter2\e"`, "password hunter2", "password:hunter2"} {
		_, err := decodeFile("shelves:\n  - {id: 1, " + written + " }\n")
		if err == nil || strings.Contains(err.Error(), "hunter2") || !strings.HasPrefix(err.Error(), "f:2: ") {
			t.Errorf("%s gives %v", written, err)
		}
	}
}

func TestEmptyFiles(t *testing.T) {
	for _, text := range []string{"", "\n", "# only a comment\n", "\uFEFF", "---\n", "null"} {
		if _, err := decodeFile(text); !errors.Is(err, ErrEmptyFile) {
			t.Errorf("%q gives %v", text, err)
		}
	}
	if mustDecode(t, "{}").Exists() {
		t.Error("{} holds something")
	}
}

func TestAppendYAML(t *testing.T) {
	const text = `site:
  name: "no"
  rate: 1.5G
  address: 192.0.2.1
  hops: ["fc00::", "::1"]

shelves:
  - {id: 1, label: "a: b"}
  - id: 2
    boxes:
      - {name: "7", address: "::1", weight: 1}
`
	view := new(View).Update(mustDecode(t, text), shop.Empty())
	if diff := cmp.Diff(text, string(AppendYAML(nil, view))); diff != "" {
		t.Error(diff)
	}
}

// checkRoundTrips wants every way of writing n to read back as n.
func checkRoundTrips(t rapid.TB, n Node) {
	for _, text := range [][]byte{AppendYAML(nil, n), AppendJSON(nil, n, JSONOptions{}), AppendJSON(nil, n, JSONOptions{IETF: true})} {
		if again, err := DecodeFile(shop, "f", text, nil); err != nil || !Equal(again, n) {
			t.Fatalf("%s reads back as %s, %v", text, AppendYAML(nil, again), err)
		}
	}
}

func TestAnyValueRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		editor := Edit(shop.Empty())
		set := func(path Path, text string) {
			if v, err := path.schema(shop).Parse(text); err == nil {
				lab.Check(t, editor.Replace(path, leafAt(path, v)))
			}
		}
		set(shop.Path("site/config/rate"), fmt.Sprint(rapid.Uint64Range(1, 400e9).Draw(t, "rate")))
		set(shop.Path("site/config/offset"), fmt.Sprint(rapid.Int16().Draw(t, "offset")))
		set(shop.Path("site/config/name"), rapid.String().Draw(t, "name"))
		set(shelfPath(1, "config/label"), rapid.StringMatching(`[-a~ :#&*!|>'"%@\[\]{},.0\\]{0,5}|null|Off|1e3|<<`).Draw(t, "label"))
		checkRoundTrips(t, editor.Done())
	})
}

func FuzzDecodeFile(f *testing.F) {
	f.Add([]byte(plainFile))
	f.Add([]byte("x-a: &a {weight: 1}\nsite: {rate: 1.5 Gbit/s, address: fc00::, routes: 10.0.0.0/8}\nshelves: [{id: 0x1, boxes: [{<<: *a, name: b, address: '::1'}]}]"))
	f.Add([]byte("\xff\xfe{\x00\"\x00s\x00\"\x00:\x001\x00}\x00"))
	f.Fuzz(func(t *testing.T, content []byte) {
		n, err := decodeFile(string(content))
		if err == nil {
			checkRoundTrips(t, n)
		} else if strings.ContainsAny(err.Error(), "\x00\x1b\r") {
			t.Fatalf("a control character reaches the terminal: %q", err)
		}
	})
}
