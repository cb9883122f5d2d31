package lines

import (
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/model/revision"
	"github.com/nrpd/nrpd/internal/model/typed"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

func drawRecord(t *rapid.T) *Record {
	flag := func() bool { return rapid.Bool().Draw(t, "flag") }
	address := func() netip.Addr { return netip.AddrFrom16([16]byte{0xfc, 15: rapid.Byte().Draw(t, "address")}) }
	l := &Line{Parameters: Parameters{
		Name: "gold", ID: NewID(), Version: rapid.Uint32().Draw(t, "version"), Description: rapid.StringMatching(`[ -~]{0,20}`).Draw(t, "description"),
		NRP: nrp.ID(rapid.Uint32Range(1, 1<<31).Draw(t, "nrp")), Bandwidth: nrp.Mbps, DropWhenDown: flag(),
		From: "head", FromAddress: address(), To: "tail", ToAddress: address(), Steer: []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")},
		Constraints: Constraints{Via: []string{"b", "a"}, Avoid: []string{"c/eth0"}, Minimize: typed.LineMinimizeDelay, NodeDisjoint: flag(), SRLGDisjoint: flag()},
	}}
	if flag() {
		l.ReturnSteer = []netip.Prefix{netip.MustParsePrefix("2001:db8::/32")}
	}
	path := func(length int) (hops []Hop) {
		for i := range length {
			hops = append(hops, Hop{
				Node: fmt.Sprint("p", i), Link: "east", Address: address(), SID: address(), RenamedSID: flag(), RouterAddress: address(),
				Peer: fmt.Sprint("p", i+1), PeerLink: "west", PeerAddress: address(), PeerSID: address(), RenamedPeerSID: flag(), PeerRouterAddress: address(),
			})
		}
		if length > 0 {
			hops[0].Node, hops[length-1].Peer = l.From, l.To
		}
		return hops
	}
	l.Hops, l.Backup = path(rapid.IntRange(1, 12).Draw(t, "hops")), path(rapid.IntRange(0, 3).Draw(t, "backup hops"))
	return &Record{Line: l, Node: "head", Stage: typed.LineStageChanging, Expires: time.Unix(rapid.Int64Range(1, 1<<32).Draw(t, "expires"), 0)}
}

func written(t *rapid.T, r *Record) tree.Node {
	editor := tree.Edit(yang.Schema().Empty())
	if err := r.write(editor); err != nil {
		t.Fatal(err)
	}
	return editor.Done()
}

func TestARecordIsReadAsItWasWritten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawRecord(t)
		if got, err := Read(want.RecordPath().In(written(t, want))); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func TestHopsThatDoNotConnectAreRefused(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := drawRecord(t)
		r.Hops[rapid.IntRange(0, len(r.Hops)-1).Draw(t, "broken hop")].Peer = "elsewhere"
		if _, err := Read(r.RecordPath().In(written(t, r))); err == nil || !strings.Contains(err.Error(), "do not lead from head to tail") {
			t.Fatalf("got %v", err)
		}
	})
}

func TestInRelease01UsesOnlyThatModel(t *testing.T) {
	history := revision.Known()
	rapid.Check(t, func(t *rapid.T) {
		old := &Record{Line: drawRecord(t).InRelease01()}
		tree.Diff(yang.Schema().Empty(), written(t, old), func(at tree.Path, _, n tree.Node) bool {
			if since := history.Since(n.Schema().String()); since != history.Revisions[0] {
				t.Fatalf("%s needs %v", at, since)
			}
			return true
		})
	})
}
