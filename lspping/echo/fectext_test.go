package echo_test

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/lspping/echo"
)

func fecText(fecs []echo.FEC) string {
	var words []string
	for _, fec := range fecs {
		words = append(words, fec.String())
	}
	return strings.Join(words, " ")
}

func TestFECText(t *testing.T) {
	texts := map[string]string{
		"ldp 192.0.2.1": "ldp 192.0.2.1/32",
		"rsvp 192.0.2.9 lsp=2 sender=192.0.2.1 tunnel=1": "rsvp 192.0.2.9 tunnel=1 sender=192.0.2.1 lsp=2 extended=192.0.2.1",
	}
	for _, v := range fecVectors[1:] {
		texts[v.name] = v.name
	}
	for text, want := range texts {
		if fecs, err := echo.ParseFECs(text); err != nil || fecText(fecs) != want {
			t.Errorf("%q: %v, %v", text, fecs, err)
		}
	}
}

func TestFECTextErrors(t *testing.T) {
	for text, want := range map[string]string{
		"ldp":                        "a kind and its subject",
		"lpd 192.0.2.1":              "the kind is none of",
		"ldp 192.0.2.1/24":           "host bits",
		"ldp 192.0.2.1 lsp=1":        `unknown field "lsp"`,
		"nil 1048576":                "from 0 to 1048575",
		"mldp 192.0.2.1":             "opaque= is missing",
		"mldp ::1 opaque=1 opaque=2": "twice",
		"rsvp ::1 tunnel=1 sender=192.0.2.1 lsp=1":                              "not 4 octets",
		"adjacency isis local=10.0.0.1 remote=10.0.0.2 from=1.1.1.1 to=1.1.1.2": "system ID",
	} {
		if _, err := echo.ParseFECs(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", text, err, want)
		}
	}
}

// checkFECText holds for any text: what parses prints as itself, and survives the wire.
func checkFECText(t rapid.TB, text string) {
	fecs, err := echo.ParseFECs(text)
	if err != nil || len(text) > 10_000 {
		return
	}
	again, err := echo.ParseFECs(fecText(fecs))
	if err != nil || !slices.Equal(fecs, again) {
		t.Fatalf("%q prints as %q: %v", text, fecText(fecs), err)
	}
	b, err := codec.Append(nil, &echo.Message{FECs: fecs})
	if m, _ := codec.Decode(b); err != nil || !slices.Equal(m.FECs, fecs) {
		t.Fatalf("%q came back as %v: %v", text, m.FECs, err)
	}
}

func TestFECTextProperties(t *testing.T) {
	var all []string
	for _, v := range fecVectors {
		all = append(all, strings.Fields(v.name)...)
	}
	rapid.Check(t, func(t *rapid.T) {
		words := strings.Fields(rapid.SampledFrom(fecVectors).Draw(t, "FEC").name)
		words[rapid.IntRange(0, len(words)-1).Draw(t, "at")] = rapid.SampledFrom(all).Draw(t, "word")
		checkFECText(t, strings.Join(words, " "))
	})
}

func FuzzParseFECs(f *testing.F) {
	for _, v := range fecVectors {
		f.Add(v.name)
	}
	f.Fuzz(func(t *testing.T, text string) { checkFECText(t, text) })
}
