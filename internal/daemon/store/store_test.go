package store

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	bolt "go.etcd.io/bbolt"
	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/test/lab"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

func parse(t rapid.TB, text string) tree.Node {
	t.Helper()
	config, err := tree.DecodeFile(yang.Schema(), "f", []byte(text), nil)
	lab.Check(t, err)
	return config
}

func open(t rapid.TB, dir string) (*Store, tree.Node) {
	t.Helper()
	s, config, err := Open(dir, yang.Schema())
	lab.Check(t, err)
	s.db.NoSync = true // these tests do not cut the power
	return s, config
}

func commit(t rapid.TB, s *Store, before, after tree.Node) (revert func() error) {
	t.Helper()
	revert, err := s.Commit(before, after, Commit{}, func(*Status) {})
	lab.Check(t, err)
	return revert
}

func wantConfig(t rapid.TB, got, want tree.Node) {
	t.Helper()
	if !tree.Equal(got, want) {
		t.Fatalf("got\n%swant\n%s", tree.AppendYAML(nil, got), tree.AppendYAML(nil, want))
	}
}

func someConfig(t *rapid.T) tree.Node {
	pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "part") }
	return parse(t, "{"+
		pick("", "system: {name: a},", "system: {name: b, router-id: 192.0.2.1},")+
		pick("", "nrps: [{id: 1}],", "nrps: [{id: 1, name: x}, {id: 10}],")+
		pick("", "links: [{name: a}, {name: ab}],", "links: [{name: a, partitions: [{nrp: 1, bandwidth: 1G}]}],",
			"links: [{name: a, capacity: 9G, partitions: [{nrp: 1, bandwidth: 2G}, {nrp: 10}]}],")+
		pick("", "srv6: {locator: l},", `srv6: {sids: [{name: "a/[é]", flavors: [usd, psp], adjacencies: [{interface: a, next-hop: "::2"}]}]}`)+
		"}")
}

func TestEveryRevisionComesBack(t *testing.T) {
	base, runs := t.TempDir(), 0
	rapid.Check(t, func(t *rapid.T) {
		runs++
		dir := filepath.Join(base, fmt.Sprint(runs))
		s, config := open(t, dir)
		revisions := []tree.Node{config}
		for range 6 {
			next := someConfig(t)
			if revert := commit(t, s, config, next); rapid.Bool().Draw(t, "revert") {
				lab.Check(t, revert())
			} else {
				config, revisions = next, append(revisions, next)
			}
		}
		lab.Check(t, s.Close())
		s, stored := open(t, dir)
		defer s.Close()
		wantConfig(t, stored, config)
		if got := s.Status(); got.Revision != uint64(len(revisions)-1) || got.Digest != DigestOf(config) {
			t.Fatalf("status %+v after %d commits, with digest %d", got, len(revisions)-1, DigestOf(config))
		}
		for revision, want := range revisions {
			got, err := s.At(uint64(revision))
			lab.Check(t, err)
			wantConfig(t, got, want)
		}
	})
}

func TestCommitWritesOnlyChangedEntries(t *testing.T) {
	const text = "{system: {name: a}, links: [{name: a, partitions: [{nrp: 1, bandwidth: 1G}, {nrp: 2, bandwidth: 2G}]}]}"
	records := changedRecords(parse(t, text), parse(t, strings.Replace(text, "2G", "3G", 1)))
	const want = `[{"/\x00links\x00link\x00a\x00partitions\x00partition\x002" "{\"nrp\":2,\"config\":{\"nrp\":2,\"bandwidth\":3000000000}}"}]`
	if got := fmt.Sprintf("%q", records); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestHistoryIsBounded(t *testing.T) {
	dir := t.TempDir()
	s, config := open(t, dir)
	named := func(i int) tree.Node { return parse(t, fmt.Sprintf("system: {name: n%d}", i)) }
	for i := 1; i <= maxHistory+20; i++ {
		commit(t, s, config, named(i))
		config = named(i)
	}
	lab.Check(t, commit(t, s, config, named(0))()) // a refused commit pushes nothing out
	lab.Check(t, s.Close())
	s, _ = open(t, dir)
	defer s.Close()
	oldest, err := s.At(20)
	lab.Check(t, err)
	wantConfig(t, oldest, named(20))
	for _, revision := range []uint64{19, maxHistory + 21} {
		if _, err := s.At(revision); !errors.Is(err, ErrNoRevision) {
			t.Errorf("revision %d gives %v", revision, err)
		}
	}
	lab.Check(t, s.view(func(tx *bolt.Tx) error {
		if kept := tx.Bucket(historyBucket).Stats().KeyN; kept != maxHistory {
			t.Errorf("the file holds %d commits", kept)
		}
		return nil
	}))
	big := []Commit{{UndoBytes: 1}, {UndoBytes: 1}, {UndoBytes: maxHistoryBytes - 1}, {UndoBytes: 2 * maxHistoryBytes}}
	if got := []int{len(trimmed(big[:3])), len(trimmed(big))}; got[0] != 2 || got[1] != 1 {
		t.Errorf("%v big commits are kept, want 2 and 1", got)
	}
}

// fixture returns a store that the first release wrote. Never regenerate it.
func fixture(t testing.TB) []byte {
	packed, err := os.ReadFile("testdata/format-1.db.gz")
	lab.Check(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	lab.Check(t, err)
	content, err := io.ReadAll(r)
	lab.Check(t, err)
	return content
}

func fixtureConfig(t testing.TB) tree.Node {
	text, err := os.ReadFile("testdata/format-1.yaml")
	lab.Check(t, err)
	return parse(t, string(text))
}

func place(t testing.TB, dir string, content []byte) {
	lab.Check(t, os.RemoveAll(filepath.Join(dir, fileName))) // a panic in bbolt can leave the old file locked
	lab.Check(t, os.WriteFile(filepath.Join(dir, fileName), content, 0o600))
}

func TestFormat1Opens(t *testing.T) {
	dir := t.TempDir()
	place(t, dir, fixture(t))
	s, config := open(t, dir)
	defer s.Close()
	wantConfig(t, config, fixtureConfig(t))
	first, err := s.At(1)
	lab.Check(t, err)
	wantConfig(t, first, parse(t, "nrps: [{id: 1, name: first}, {id: 9}]"))

	when := time.Date(2026, 12, 21, 12, 0, 0, 0, time.UTC)
	status := s.Status()
	want := Status{
		Revision: 2, Digest: status.Digest, File: File{Hash: "00ff", Digest: 7},
		Pending: &Pending{ID: "change-1", User: "root@local", Deadline: when, Timeout: time.Minute, RollbackTo: 1},
	}
	if diff := cmp.Diff(want, status); diff != "" {
		t.Error(diff)
	}
	if last := s.History()[1]; last.User != "root@local" || last.Source != "apply" || last.Comment != "two lines" || !last.Time.Equal(when) {
		t.Errorf("the last commit is %+v", last)
	}
	allocated, err := s.Allocations().Load()
	if want := netip.MustParseAddr("fc00:0:1:fe00::"); err != nil || len(allocated) != 1 || allocated["allocated"] != want {
		t.Errorf("the allocations are %v, %v", allocated, err)
	}
	commit(t, s, config, first)
}

func TestAllocations(t *testing.T) {
	s, _ := open(t, t.TempDir())
	defer s.Close()
	a, b := netip.MustParseAddr("fc00::a"), netip.MustParseAddr("fc00::b")
	lab.Check(t, s.Allocations().Save(map[string]netip.Addr{"a": a, "b": a}))
	lab.Check(t, s.Allocations().Save(map[string]netip.Addr{"a": {}, "b": b, "never": {}}))
	if got, err := s.Allocations().Load(); err != nil || !maps.Equal(got, map[string]netip.Addr{"b": b}) {
		t.Errorf("got %v, %v", got, err)
	}
}

// tryOpen wants a file to open, or else to be left as it is with advice.
func tryOpen(t testing.TB, dir string, content []byte) (tree.Node, error) {
	t.Helper()
	place(t, dir, content)
	s, config, err := Open(dir, yang.Schema())
	if err == nil {
		lab.Check(t, s.Close())
		return config, nil
	}
	if left, _ := os.ReadFile(filepath.Join(dir, fileName)); !bytes.Equal(left, content) {
		t.Fatalf("the file was written to, although: %v", err)
	}
	if !strings.Contains(err.Error(), "move it aside") {
		t.Fatalf("no way to recover is given: %v", err)
	}
	return config, err
}

func TestDamagedStoreIsLeftAlone(t *testing.T) {
	dir, good := t.TempDir(), fixture(t)
	for name, content := range map[string][]byte{
		"empty":           {},
		"text":            []byte("nrps: []\n"),
		"zeros":           make([]byte, len(good)),
		"cut in a meta":   good[:5000],
		"cut after metas": good[:8192],
		"one digit":       bytes.ReplaceAll(good, []byte(`"bandwidth":1000000000`), []byte(`"bandwidth":9000000000`)),
	} {
		if _, err := tryOpen(t, dir, content); !strings.Contains(fmt.Sprint(err), "is damaged") {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

// FuzzOpen overwrites part of a good store, which must then be refused or unharmed.
func FuzzOpen(f *testing.F) {
	dir, good, want := f.TempDir(), fixture(f), fixtureConfig(f)
	for page := 0; page < len(good); page += 4096 {
		for _, offset := range []int{0, 8, 10, 12, 20, 28, 64} {
			f.Add(uint32(page+offset), []byte{0x7F, 0xFF})
		}
		f.Add(uint32(page), make([]byte, 4096))
	}
	f.Fuzz(func(t *testing.T, offset uint32, junk []byte) {
		content := bytes.Clone(good)
		copy(content[int(offset)%len(good):], junk)
		if config, err := tryOpen(t, dir, content); err == nil {
			wantConfig(t, config, want)
		}
	})
}

func TestNewerStoreIsLeftAlone(t *testing.T) {
	for want, change := range map[string]func(*bolt.Tx) error{
		"it has format 2": func(tx *bolt.Tx) error { return tx.Bucket(metaBucket).Put(formatKey, []byte("2")) },
		`unknown key "later"`: func(tx *bolt.Tx) error {
			return put(tx.Bucket(configBucket), []byte(rootKey), []byte(`{"later":{}}`))
		},
	} {
		dir := t.TempDir()
		s, _ := open(t, dir)
		lab.Check(t, errors.Join(s.update(change), s.Close()))
		content, err := os.ReadFile(filepath.Join(dir, fileName))
		lab.Check(t, err)
		if _, err := tryOpen(t, dir, content); !strings.Contains(fmt.Sprint(err), "from a newer release") || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSecondOpenIsRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s, _ := open(t, dir)
	defer s.Close()
	if _, _, err := Open(dir, yang.Schema()); !strings.Contains(fmt.Sprint(err), "in use by another nrpd") {
		t.Errorf("got %v", err)
	}
}
