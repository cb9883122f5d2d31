package index

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"reflect"
	"strings"
	"time"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

var (
	ip     = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

type memoryStore struct {
	entries map[string][]byte
	saves   int
	full    bool
}

var errFull = errors.New("the disk is full")

func (s *memoryStore) Load() (map[string][]byte, error) { return maps.Clone(s.entries), nil }

func (s *memoryStore) Save(changed map[string][]byte) error {
	if s.full {
		return errFull
	}
	s.saves++
	for key, value := range changed {
		s.entries[key] = value
		if len(value) == 0 {
			delete(s.entries, key)
		}
	}
	return nil
}

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

// node is pe1, whose locator is fc00:1::/112.
type node struct {
	*Index
	t                   failer
	config, state, root tree.Node
	view                tree.View
	now                 time.Time
	store               *memoryStore
	log                 strings.Builder
}

func newNode(t failer, lastFunction uint32) *node {
	empty := yang.Schema().Empty()
	n := &node{t: t, config: empty, state: empty, now: time.Unix(1_800_000_000, 0), store: &memoryStore{entries: map[string][]byte{}}}
	n.restart()
	at := typed.Path.SRv6().State()
	n.publish(func(e *tree.Editor) error {
		return errors.Join(at.Prefix().Set(e, prefix("fc00:1::/112")), at.FunctionBits().Set(e, 16), at.LastFunction().Set(e, lastFunction))
	})
	n.commit(func(e *tree.Editor) error { return typed.Path.SRv6().Config().SourceAddress().Set(e, sid(1, 1)) })
	return n
}

func (n *node) open(store Store) *Index {
	x, err := New(Options{
		Snapshot: func() tree.Node { return n.root }, Store: store,
		Now: func() time.Time { return n.now }, Log: slog.New(slog.NewTextHandler(&n.log, nil)),
	})
	lab.Check(n.t, err)
	return x
}

func (n *node) restart() { n.Index = n.open(n.store) }

func (n *node) wait(d time.Duration) { n.now = n.now.Add(d) }

type edit func(*tree.Editor) error

func (n *node) publish(change edit) {
	e := tree.EditState(n.state)
	lab.Check(n.t, change(e))
	n.state = e.Done()
	n.root = n.view.Update(n.config, n.state)
}

// attempt is a commit that fails after the index has seen it.
func (n *node) attempt(changes ...edit) tree.Node {
	e := tree.Edit(n.config)
	for _, change := range changes {
		lab.Check(n.t, change(e))
	}
	if err := n.Observe(n.config, e.Done()); !errors.Is(err, errFull) {
		lab.Check(n.t, err)
	}
	return e.Done()
}

func (n *node) commit(changes ...edit) {
	n.config = n.attempt(changes...)
	n.root = n.view.Update(n.config, n.state)
}

func sid(router, function int) netip.Addr { return ip(fmt.Sprintf("fc00:%d::%x", router, function)) }

// line runs from pe1 over p2 to pe3. Both its SIDs have the function.
func line(name string, id nrp.ID, function int) *lines.Line {
	return &lines.Line{
		Parameters: lines.Parameters{
			Name: name, NRP: id, Bandwidth: nrp.Mbps, From: "pe1", FromAddress: sid(1, 1), To: "pe3", ToAddress: sid(3, 1),
			Steer: []netip.Prefix{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(id >> 8), byte(id), 0}), 24)},
		},
		Hops: []lines.Hop{
			{Node: "pe1", Link: "a", Address: ip("fe80::1"), SID: sid(1, function), Peer: "p2", PeerLink: "b", PeerAddress: ip("fe80::2")},
			{Node: "p2", Link: "c", Address: ip("fe80::3"), SID: sid(2, function), Peer: "pe3", PeerLink: "d", PeerAddress: ip("fe80::4")},
		},
	}
}

func withID(l *lines.Line, letter string) *lines.Line {
	l = l.Clone()
	l.ID = lines.ID(strings.Repeat(letter, 16))
	return l
}

func put(l *lines.Line, stage typed.LineStage) edit {
	return putRecord(&lines.Record{Line: l, Stage: stage})
}

// putRecord writes a record, and the entries that it implies on pe1.
func putRecord(r *lines.Record) edit {
	return func(e *tree.Editor) error {
		for _, entry := range append(r.Entries("pe1"), r.Entry()) {
			config, err := entry.Config()
			if err != nil {
				return err
			}
			if err := e.Replace(entry.Path, config); err != nil {
				return err
			}
		}
		return nil
	}
}

func remove(l *lines.Line) edit {
	return func(e *tree.Editor) error {
		err := e.Delete(l.RecordPath().Tree())
		for _, entry := range l.Entries("pe1") {
			err = errors.Join(err, e.Delete(entry.Path))
		}
		return err
	}
}

func (n *node) summary() Summary {
	s, err := n.Summary(background, "pe1")
	lab.Check(n.t, err)
	return s
}

func (n *node) wantFree(count int, skip uint32, functions ...int) {
	n.t.Helper()
	got, err := n.FreeSIDs(background, count, skip)
	lab.Check(n.t, err)
	same(n.t, "the free SIDs", got, encodeAll(functions, func(f int) netip.Addr { return sid(1, f) }))
}

func (n *node) wantTaken(want bool, sids ...netip.Addr) {
	n.t.Helper()
	got, err := n.Taken(background, Identifiers{SIDs: sids})
	lab.Check(n.t, err)
	same(n.t, "the taken SIDs", got.SIDs, filter(sids, func(netip.Addr) bool { return want }))
}

func (n *node) wantDeleted(want bool, all ...*lines.Line) {
	n.t.Helper()
	asked := encodeAll(all, CreationOf)
	got, err := n.Deleted(background, asked)
	lab.Check(n.t, err)
	same(n.t, "the deleted lines", got, filter(asked, func(Creation) bool { return want }))
}

var background = context.Background()

func same[T any](t failer, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}
