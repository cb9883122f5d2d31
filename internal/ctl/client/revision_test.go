package client

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/model/revision"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// fixed is a backend whose data never changes.
type fixed struct{ root tree.Node }

func (f fixed) Snapshot() (tree.Node, <-chan struct{})            { return f.root, nil }
func (f fixed) Sample(func(*tree.Schema) bool) (tree.Node, error) { return f.root, nil }
func (fixed) Set(context.Context, gnmi.Request) (uint64, error)   { return 1, nil }

// otherRelease returns a client of the real gNMI server. Its module is this
// release's, with each text in edits replaced by the one after it.
func otherRelease(t *testing.T, date, data string, edits ...string) *Client {
	files, err := filepath.Glob("../../../yang/modules/*.yang")
	lab.Check(t, err)
	modules := fstest.MapFS{}
	for _, file := range files {
		text, err := os.ReadFile(file)
		lab.Check(t, err)
		modules[filepath.Base(file)] = &fstest.MapFile{Data: []byte(strings.NewReplacer(edits...).Replace(string(text)))}
	}
	schema, err := tree.Compile("nrpd", modules, "*.yang")
	lab.Check(t, err)
	root, err := tree.DecodeStateJSON(schema, nil, []byte(data))
	lab.Check(t, err)

	dir := testkit.SocketDir(t)
	server, err := gnmi.New(gnmi.Options{
		Model: gnmi.Model{Name: "nrpd", Version: date}, Backend: fixed{root},
		Socket: filepath.Join(dir, SocketName), Log: slog.New(slog.DiscardHandler),
	})
	lab.Check(t, err)
	lab.Check(t, server.Listen())
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(t.Context()) })
	t.Cleanup(serving.Wait)
	c, err := Dial(Options{RunDir: dir})
	lab.Check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

const (
	first, second = "2001-01-01", "2002-02-02"
	identity      = `{"system": {"state": {"name": "pe1", "version": "1.0.5"}}}`
)

// earlierRelease serves one of two made-up revisions, of which the second brought
// a state leaf, a configuration leaf and an enum.
func earlierRelease(t *testing.T, date string) *Client {
	var edits []string
	if date == first {
		edits = []string{"leaf kernel ", "leaf other-kernel ", "leaf description ", "leaf other-description ", "enum usd ", "enum other "}
	}
	c := otherRelease(t, date, identity, edits...)
	text := "revision " + first + " 1.0.0\n"
	for _, name := range revision.Names(yang.Schema()) {
		if name != "/system/state/kernel" && !strings.HasSuffix(name, "/description") && !strings.HasSuffix(name, "=usd") {
			text += name + "\n"
		}
	}
	var err error
	c.history, err = revision.Parse(text + "revision " + second + " 2.0.0\n")
	lab.Check(t, err)
	return c
}

// readers are the ways to read, each down to its first answer.
func readers(t *testing.T, c *Client) map[string]func(...tree.Path) (tree.Node, error) {
	return map[string]func(...tree.Path) (tree.Node, error){
		"Get": func(paths ...tree.Path) (tree.Node, error) { return c.Get(t.Context(), paths...) },
		"Once": func(paths ...tree.Path) (tree.Node, error) {
			root, _, err := c.Once(t.Context(), paths...)
			return root, err
		},
		"Follow": func(paths ...tree.Path) (tree.Node, error) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			root := yang.Schema().Empty()
			err := c.Follow(ctx, time.Second, paths, func(now tree.Node, _ time.Time) {
				root = now
				cancel()
			})
			if root.Exists() {
				return root, nil
			}
			return root, err
		},
	}
}

func wantTooOld(t *testing.T, err error, node, feature string) {
	t.Helper()
	want := fmt.Sprintf("%s is too old for %s: it runs nrpd 1.0.5 (model 2001-01-01), and that needs nrpd 2.0.0 (model 2002-02-02) or later", node, feature)
	if _, ok := errors.AsType[*TooOldError](err); !ok || Reason(err) != want {
		t.Errorf("got %v\nwant %s", err, want)
	}
}

func TestOlderDaemonIsReadAsFarAsItGoes(t *testing.T) {
	name, kernel := yang.Schema().Path("system/state/name"), yang.Schema().Path("system/state/kernel")
	c := earlierRelease(t, first)
	for way, read := range readers(t, c) {
		if root, err := read(kernel, name); err != nil || root.Get(name).Value().String() != "pe1" {
			t.Errorf("%s of an old and a new leaf: %v", way, err)
		}
		_, err := read(kernel)
		wantTooOld(t, err, "pe1", "/system/state/kernel")
	}
	lab.Check(t, c.Require(t.Context(), "show name", name))
	c.name = "listed"
	wantTooOld(t, c.Require(t.Context(), "show kernel", name, kernel), "listed", "show kernel")
	lab.Check(t, earlierRelease(t, second).Require(t.Context(), "show kernel", name, kernel))
}

func replacement(t *testing.T, path tree.Path, config string) Change {
	n, err := tree.DecodeJSON(yang.Schema(), path, []byte(config))
	lab.Check(t, err)
	return Change{Replace: []Put{{path, n}}}
}

func TestOlderDaemonIsNamedForAChangeThatItCannotTake(t *testing.T) {
	older, current := earlierRelease(t, first), earlierRelease(t, second)
	nrp, sid := yang.Schema().Path("nrps/nrp", tree.UintValue(1)), yang.Schema().Path("srv6/sids/sid", tree.StringValue("a"))
	for _, c := range []struct {
		change Change
		lacks  string
	}{
		{replacement(t, nrp, `{"config": {"name": "gold"}}`), ""},
		{replacement(t, sid, `{"config": {"flavors": ["psp"]}}`), ""},
		{replacement(t, nrp, `{"config": {"description": "new"}}`), "/nrps/nrp/config/description"},
		{replacement(t, nil, `{"nrps": {"nrp": [{"id": 1}, {"id": 2, "config": {"description": "new"}}]}}`), "/nrps/nrp/config/description"},
		{replacement(t, sid, `{"config": {"flavors": ["psp", "usd"]}}`), "/srv6/sids/sid/config/flavors=usd"},
		{Change{Delete: []tree.Path{nrp.Join("config/description")}}, "/nrps/nrp/config/description"},
	} {
		_, err := current.Set(t.Context(), c.change)
		lab.Check(t, err)
		_, err = older.Set(t.Context(), c.change)
		if c.lacks == "" {
			lab.Check(t, err)
		} else {
			wantTooOld(t, err, "pe1", c.lacks)
		}
	}
}

// laterRelease has a configuration leaf, a state leaf and an enum that this release lacks.
func laterRelease(t *testing.T) *Client {
	return otherRelease(t, "2999-01-01", `{
		"system": {
			"state": {"name": "pe1", "version": "9.0.0", "uptime": "long"},
			"troubles": {"trouble": [{"code": "x", "state": {"severity": "notice"}}]}
		},
		"nrps": {"nrp": [{"id": 1, "config": {"id": 1, "novelty": "yes"}}, {"id": 2, "config": {"id": 2}}]}}`,
		"leaf kernel ", "leaf uptime ", "leaf description ", "leaf novelty ", "enum warning ", "enum notice ")
}

func TestNewerDaemonIsReadAsFarAsThisReleaseGoes(t *testing.T) {
	severity := yang.Schema().Path("system/troubles/trouble/state/severity", tree.StringValue("x"))
	for way, read := range readers(t, laterRelease(t)) {
		root, err := read(yang.Schema().Path("system"), yang.Schema().Path("nrps"))
		if err != nil || root.Get(severity).Value().String() != "notice" || root.Below("nrps/nrp").Len() != 2 {
			t.Errorf("%s gives %s and %v", way, tree.AppendJSON(nil, root, tree.JSONOptions{}), err)
		}
	}
}

func TestNewerDaemonsConfigurationIsNeverLostUnseen(t *testing.T) {
	c := laterRelease(t)
	replace := func(id uint64) error {
		return c.Preserves(t.Context(), replacement(t, yang.Schema().Path("nrps/nrp", tree.UintValue(id)), `{"config": {"name": "gold"}}`))
	}
	_, exportErr := c.Config(t.Context())
	for _, err := range []error{exportErr, replace(1)} {
		if text := fmt.Sprint(err); !strings.Contains(text, "nrpd 9.0.0") || !strings.Contains(text, `unknown key "novelty"`) {
			t.Errorf("got %v", err)
		}
	}
	lab.Check(t, replace(2))
	lab.Check(t, replace(3))
}
