package revision

import (
	"strings"
	"testing"
	"testing/fstest"

	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

func TestLatestRevisionIsThisReleases(t *testing.T) {
	latest := Known().latest()
	if latest.Date != yang.Revision {
		t.Errorf("the history ends with %v, but the model is %s", latest, yang.Revision)
	}
}

func TestNamesKeepTheirRevisionAndNewOnesGetTheLatest(t *testing.T) {
	root, err := tree.Compile("m", fstest.MapFS{"m.yang": {Data: []byte(`module m {
		namespace "m"; prefix m;
		container c {
			leaf a { type enumeration { enum x; enum y; } }
			leaf b { type string; }
		}
	}`)}}, "*.yang")
	if err != nil {
		t.Fatal(err)
	}
	h, err := Parse("revision 2001-01-01 1.0.0\n/c\n/c/a\n/c/a=x\n")
	if err != nil {
		t.Fatal(err)
	}
	const want = "\nrevision 2001-01-01 1.0.0\n/c\n/c/a\n/c/a=x\n\nrevision 2002-02-02 2.0.0\n/c/a=y\n/c/b\n"
	if got := h.Text(root, []Revision{{"2001-01-01", "1.0.0"}, {"2002-02-02", "2.0.0"}}); !strings.HasSuffix(got, want) {
		t.Errorf("got\n%s", got)
	}
}

var badHistories = map[string]string{
	"":                                 "no revision",
	"/a\n":                             "line 1",
	"revision today 1\n":               "line 1",
	"revision 2001-01-01 1\n<<<<<<<\n": "line 2",
	"revision 2001-01-01 1\n/a\n/a\n":  "line 3: /a is listed twice",
	"revision 2002-01-01 2\nrevision 2001-01-01 1\n": "line 2: revision 2001-01-01 is out of order",
}

func TestParseRefuses(t *testing.T) {
	for text, want := range badHistories {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("revision 2001-01-01 1\n/a\nrevision 2002-01-01 2\n/b\n")
	for text := range badHistories {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if h, err := Parse(text); err == nil && h.Since("/a").Date > h.Since("unlisted").Date {
			t.Errorf("/a came after the latest revision")
		}
	})
}
