package daemon

import (
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/access"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/lines/index"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/probe/probepb"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

const indexedNode = `
srv6: {source-address: "fc00:1::1"}
nrps: [{id: 3}]
policies:
  - {color: 4, endpoint: "fc00:9::1", steer: [10.4.0.0/16]}
`

// indexedRecord returns the record of a line that does not pass the rig's node, so it implies no other entries.
func indexedRecord(stage typed.LineStage) *lines.Record {
	ip := netip.MustParseAddr
	return &lines.Record{Stage: stage, Node: "p9", Line: &lines.Line{
		Parameters: lines.Parameters{
			Name: "acme", ID: "AAAAAAAAAAAAAAAA", NRP: 70, Bandwidth: nrp.Mbps, Steer: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")},
			From: "pe1", FromAddress: ip("fc00:2::1"), To: "pe2", ToAddress: ip("fc00:3::1"),
		},
		Hops: []lines.Hop{{Node: "pe1", Link: "a", Address: ip("fe80::1"), SID: ip("fc00:2::7"), Peer: "pe2", PeerLink: "b", PeerAddress: ip("fe80::2")}},
	}}
}

func (r *rig) putIndexedRecord(record *lines.Record) {
	r.t.Helper()
	entry := record.Entry()
	config, err := entry.Config()
	lab.Check(r.t, err)
	lab.Check(r.t, r.set("", client.Change{Replace: []client.Put{{Path: entry.Path, Node: config}}}))
}

func TestLineIndexRemembersAcrossARestart(t *testing.T) {
	r := newRig(t, indexedNode)
	record := indexedRecord(typed.LineStageDeleted)
	r.putIndexedRecord(indexedRecord(""))
	r.putIndexedRecord(record)
	lab.Check(t, r.set("", client.Change{Delete: []tree.Path{record.Entry().Path}}))
	r.restart()

	source := index.NewClient(r.client)
	summary, err := source.Summary(t.Context(), "p9")
	lab.Check(t, err)
	if summary.Records != 0 || summary.HighestNRP != 70 {
		t.Errorf("the summary is %+v, want no record and NRP 70", summary)
	}
	gone := index.CreationOf(record.Line)
	other := gone
	other.ID = "BBBBBBBBBBBBBBBB"
	deleted, err := source.Deleted(t.Context(), []index.Creation{other, gone})
	lab.Check(t, err)
	if !slices.Equal(deleted, []index.Creation{gone}) {
		t.Errorf("the deleted lines are %v, want %v", deleted, gone)
	}
	sid := record.Hops[0].SID
	taken, err := source.Taken(t.Context(), index.Identifiers{SIDs: []netip.Addr{sid, sid.Next()}})
	lab.Check(t, err)
	if !slices.Equal(taken.SIDs, []netip.Addr{sid}) {
		t.Errorf("the taken SIDs are %v, want %v", taken.SIDs, sid)
	}
}

// nrpctl builds such an index for a node of nrpd 0.1.
func TestIndexOverItsPathsAnswersAsTheDaemonDoes(t *testing.T) {
	r := newRig(t, indexedNode)
	r.putIndexedRecord(indexedRecord(""))
	root, err := r.client.Get(t.Context(), index.Paths()...)
	lab.Check(t, err)
	local, err := index.New(index.Options{Snapshot: func() tree.Node { return root }})
	lab.Check(t, err)

	ask := func(source index.Source) []any {
		summary, err := source.Summary(t.Context(), "pe1")
		lab.Check(t, err)
		sids := []netip.Addr{netip.MustParseAddr("fc00:1::1"), netip.MustParseAddr("fc00:2::7"), netip.MustParseAddr("fc00:2::8")}
		taken, err := source.Taken(t.Context(), index.Identifiers{SIDs: sids, NRPs: []nrp.ID{2, 3, 4, 70}})
		lab.Check(t, err)
		overlaps, err := source.Overlaps(t.Context(), []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")})
		lab.Check(t, err)
		if len(summary.ByNode) != 2 || len(taken.SIDs) != 2 || len(taken.NRPs) != 3 || len(overlaps) != 1 {
			t.Errorf("%T answers %+v, %v and %v", source, summary, taken, overlaps)
		}
		return []any{summary, taken, overlaps}
	}
	if got, want := ask(local), ask(index.NewClient(r.client)); !reflect.DeepEqual(got, want) {
		t.Errorf("the index answers %+v, and the daemon %+v", got, want)
	}
}

func TestReadOnlyUserMayAskTheLineIndex(t *testing.T) {
	r := newRig(t, indexedNode)
	dir := t.TempDir()
	lab.Check(t, access.MakeCertificates(dir, []string{"127.0.0.1"}))
	files := access.FilesIn(dir)
	r.tcp = gnmi.TCP{Listen: "127.0.0.1:0", Cert: files.Cert, Key: files.Key, ClientCA: files.ClientCA, Users: files.Users}
	r.restart()
	dial := func(cert, key string) *client.Client {
		c, err := client.Dial(client.Options{Target: r.d.server.Addr().String(), CA: files.ClientCA, Cert: cert, Key: key})
		lab.Check(t, err)
		t.Cleanup(func() { lab.Check(t, c.Close()) })
		return c
	}

	monitor := dial(filepath.Join(dir, "monitor.crt"), filepath.Join(dir, "monitor.key"))
	reach, err := index.NewClient(monitor).Reach(t.Context(), []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")})
	lab.Check(t, err)
	if want := []index.Reach{{Routed: true, Interface: "lo"}}; !slices.Equal(reach, want) {
		t.Errorf("got %+v, want %+v", reach, want)
	}
	_, err = probepb.NewSegmentProbeClient(monitor).Probe(t.Context(), &probepb.Request{})
	wantRefusal(t, err, codes.PermissionDenied, "read-only")
	_, err = index.NewClient(dial("", "")).Summary(t.Context(), "pe1")
	wantRefusal(t, err, codes.Unauthenticated, "")
}
