package gnmi

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/access"
	"github.com/nrpd/nrpd/internal/test/gnmitest"
	"github.com/nrpd/nrpd/internal/test/lab"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// FuzzRequests reads the same bytes as each kind of request.
func FuzzRequests(f *testing.F) {
	for _, m := range []proto.Message{
		message(f, &gpb.GetRequest{}, `prefix </srv6> path </.../adjacency[next-hop=fe80::1]/*> encoding: PROTO type: STATE extension {depth {level: 2}}`),
		message(f, &gpb.SetRequest{}, `delete </*/sids/sid[name=*]> `+op("replace", "/nrps/nrp", `{"nrp":[{"id":1}]}`)+op("update", eth0+"/config/overhead", `4`)),
		message(f, &gpb.SetRequest{}, `update {path <`+sidA+`/config/flavors> val {leaflist_val {element {string_val: "usp"}}}}
			extension {commit {id: "c" commit {}}} extension {registered_ext {id: EID_EXPERIMENTAL msg: '{"comment":"x"}'}}`),
		message(f, &gpb.SubscribeRequest{}, `subscribe {subscription {mode: SAMPLE suppress_redundant: true heartbeat_interval: `+tenth+` path <`+sidA+`>}}`),
	} {
		raw, err := proto.Marshal(m)
		lab.Check(f, err)
		f.Add(raw)
	}
	m := newMemory(f)
	config, s := m.config, newService(Model{Name: "nrpd"}, m, slog.New(slog.DiscardHandler))
	ctx := context.WithValue(context.Background(), callerKey{}, access.Caller{})
	f.Fuzz(func(t *testing.T, raw []byte) {
		check := func(err error) {
			if code := status.Code(err); code == codes.Unknown || code == codes.Internal {
				t.Fatal(err)
			}
		}
		m.config, m.requests = config, nil
		m.publish()
		_, err := s.set(ctx, raw)
		check(err)
		if err == nil && proto.Unmarshal(raw, new(gpb.SetRequest)) != nil {
			t.Fatal("a malformed Set has passed")
		}
		check(precheck(new(gpb.SubscribeRequest).ProtoReflect().Descriptor(), raw, 0))
		if sub := new(gpb.SubscribeRequest); proto.Unmarshal(raw, sub) == nil {
			_, err := s.newSubscription(nil, sub)
			check(err)
		}
		get := new(gpb.GetRequest)
		if proto.Unmarshal(raw, get) != nil {
			get.Reset() // to read back what the Set has made
		}
		resp, err := s.Get(ctx, get)
		check(err)
		for _, sent := range resp.GetNotification() {
			for _, u := range reread(t, sent.ProtoReflect().GetUnknown()).GetUpdate() {
				if value := u.GetVal().GetJsonVal(); value != nil && !json.Valid(value) {
					t.Fatalf("invalid JSON: %s", value)
				}
			}
		}
	})
}

func reread(t rapid.TB, raw []byte) *gpb.Notification {
	n := &gpb.Notification{}
	if err := proto.Unmarshal(raw, n); err != nil || len(n.ProtoReflect().GetUnknown()) > 0 {
		t.Fatalf("%v in %x", err, raw)
	}
	return n
}

// Whatever the edits, the path and the size of messages, a client that applies
// each difference knows what one that starts afresh is told.
func TestDifferencesAddUp(t *testing.T) {
	root := yang.Schema()
	var patterns []pattern
	for _, path := range []string{"/", "/links/link/config", "/links/link[name=e1]", "/.../partition[nrp=2]", "/.../overhead", "/*/*/state"} {
		q, err := resolve(root, nil, message(t, &gpb.GetRequest{}, "path <"+path+">").GetPath()[0], codes.NotFound)
		lab.Check(t, err)
		patterns = append(patterns, q.patterns...)
	}
	kinds := classify(root)
	rapid.Check(t, func(t *rapid.T) {
		p, size := rapid.SampledFrom(patterns).Draw(t, "pattern"), rapid.IntRange(1, 2000).Draw(t, "size")
		f := filter{kinds, rapid.SampledFrom([]class{classAll, classConfig, classState}).Draw(t, "class"), rapid.IntRange(0, 5).Draw(t, "depth")}
		tell := func(known gnmitest.Mirror, before, after tree.Node) gnmitest.Mirror {
			e := &encoder{encoding: gpb.Encoding_PROTO}
			e.start(time.Now(), "", "")
			flush := func() bool { known.Apply(reread(t, e.buf)); e.reset(); return true }
			(&leafWriter{encoder: e, filter: f, size: size, full: flush}).write(p, before, after)
			flush()
			return known
		}
		var view tree.View
		editor, sent, known := tree.Edit(root.Empty()), root.Empty(), gnmitest.Mirror{}
		for range rapid.IntRange(1, 8).Draw(t, "edits") {
			leaf := rapid.SampledFrom([]string{"links/link/config/overhead", "links/link/partitions/partition/config/queue-limit"}).Draw(t, "leaf")
			path := root.Path(leaf, tree.StringValue(fmt.Sprint("e", rapid.IntRange(0, 2).Draw(t, "link"))), tree.UintValue(rapid.Uint64Range(1, 2).Draw(t, "nrp")))
			var err error
			if rapid.Bool().Draw(t, "delete") {
				err = editor.Delete(path[:rapid.IntRange(0, len(path)).Draw(t, "length")])
			} else {
				err = put(editor, path, tree.UintValue(rapid.Uint64Range(23, 25).Draw(t, "value")))
			}
			now := view.Update(editor.Done(), root.Empty())
			if fresh := tell(gnmitest.Mirror{}, root.Empty(), now); err != nil || !maps.Equal(tell(known, sent, now), fresh) {
				t.Fatalf("%v: the client knows\n%v\nand not\n%v", err, known, fresh)
			}
			sent = now
		}
	})
}
