package mapping

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/textfile"
	"github.com/nrpd/nrpd/lspping/responder"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// yanglint has libyang check a root against the module, as "config" or "data".
func yanglint(t *testing.T, kind string, json []byte) error {
	t.Helper()
	file := filepath.Join(t.TempDir(), "data.json")
	if err := os.WriteFile(file, json, 0o600); err != nil {
		t.Fatal(err)
	}
	output, err := exec.Command("yanglint", "-p", "../../../yang/modules", "-t", kind, "../../../yang/modules/nrpd.yang", file).CombinedOutput()
	if err != nil {
		return fmt.Errorf("yanglint, of the package libyang2-tools: %w\n%s", err, output)
	}
	return nil
}

func ietfJSON(root tree.Node) []byte { return tree.AppendJSON(nil, root, tree.JSONOptions{IETF: true}) }

func TestYanglintAcceptsModuleAndConfiguration(t *testing.T) {
	content, err := textfile.Read("../../../examples/pe1.yaml")
	if err != nil {
		t.Fatal(err)
	}
	config, err := model.ParseFile("pe1.yaml", content)
	if err != nil {
		t.Fatal(err)
	}
	if err := yanglint(t, "config", ietfJSON(config)); err != nil {
		t.Error(err)
	}
	if yanglint(t, "config", []byte(strings.Replace(string(ietfJSON(config)), `"1000000000"`, "1000000000", 1))) == nil {
		t.Error("yanglint takes a 64-bit number without quotes, so it shows nothing")
	}
	if source, _ := os.ReadFile("../../../yang/modules/nrpd.yang"); !strings.Contains(string(source), "revision "+yang.Revision) || !strings.Contains(string(source), yang.Organization) {
		t.Error("Revision or Organization is not the module's")
	}
}

func TestStateReachesItsPaths(t *testing.T) {
	state := NewState(yang.Schema().Empty())
	state.SetSystem(System{Identity: Identity{Name: "pe1"}, Started: time.Unix(1, 0), Revision: 7})
	state.SetFRR(frrbridge.Status{Connected: true, Release: "8.4.4"})
	state.SetCommit(7, &Commit{Source: SourceApply, Changes: []string{"add x"}})
	state.SetPendingCommit(&PendingCommit{ID: "x", RollbackTo: 6})
	state.SetTrouble("gone", &Trouble{})
	state.SetTrouble("gone", nil)
	state.SetTrouble("here", &Trouble{Warning: true, Message: "caf\xe9"})
	state.SetPlane(srv6.State{Locator: netip.MustParsePrefix("fc00:0:1::/48")})
	state.SetPartition(srv6.PartitionKey{Link: "a", NRP: 1}, &srv6.PartitionState{QueueLimit: 9000})
	state.SetLink("a", &srv6.LinkState{
		MAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, Addresses: []netip.Prefix{netip.MustParsePrefix("2001:db8::1/64")}, Available: nrp.Gbps,
	})
	state.SetSID("two", &srv6.SIDState{
		Status: srv6.Status{Installed: true}, Address: netip.MustParseAddr("fc00:0:1:2::"), Forwarding: srv6.EBPF,
		Adjacencies: []srv6.AdjacencyState{{Adjacency: srv6.Adjacency{Interface: "a", NextHop: netip.MustParseAddr("2001:db8::2")}, Up: true}},
	})
	sampled := NewState(new(tree.View).Update(twoLinesWith(t), state.Tree()))
	sampled.SamplePlane(srv6.State{Repairs: 2})
	sampled.SampleSIDs(map[string]srv6.Counters{"two": {InPackets: 3, InOctets: 300}, "just-deleted": {}})
	sampled.SampleLinks(func(string) (srv6.LinkCounters, bool) {
		return srv6.LinkCounters{
			BestEffort: srv6.QueueCounters{DroppedPackets: 4},
			Partitions: map[nrp.ID]srv6.QueueCounters{1: {BacklogOctets: 5}, 99: {}},
		}, true
	})
	if err := yanglint(t, "data", ietfJSON(sampled.Tree())); err != nil {
		t.Error(err)
	}

	leaves := map[string]string{}
	tree.Diff(yang.Schema().Empty(), sampled.Tree(), func(path tree.Path, _, n tree.Node) bool {
		leaves[path.String()] = string(tree.AppendJSON(nil, n, tree.JSONOptions{}))
		return true
	})
	for path, want := range map[string]string{
		"/system/state":                                                                              `{"name":"pe1","start-time":1000000000,"revision":7}`,
		"/system/frr/state/release":                                                                  `"8.4.4"`,
		"/system/commits/commit[revision=7]/state/source":                                            `"apply"`,
		"/system/pending-commit/state/rollback-revision":                                             "6",
		"/system/troubles/trouble[code=gone]":                                                        "",
		"/system/troubles/trouble[code=here]/state":                                                  "{\"code\":\"here\",\"severity\":\"warning\",\"message\":\"caf\uFFFD\",\"remedy\":\"\"}",
		"/links/link[name=a]/state/addresses":                                                        `["2001:db8::1/64"]`,
		"/links/link[name=a]/state/available":                                                        "1000000000",
		"/links/link[name=a]/best-effort/state/counters/dropped-pkts":                                "4",
		"/links/link[name=a]/partitions/partition[nrp=1]/state/queue-limit":                          "9000",
		"/links/link[name=a]/partitions/partition[nrp=1]/state/counters/backlog-octets":              "5",
		"/links/link[name=a]/partitions/partition[nrp=99]":                                           "",
		"/srv6/state/counters/repairs":                                                               "2",
		"/srv6/sids/sid[name=two]/state/address":                                                     `"fc00:0:1:2::"`,
		"/srv6/sids/sid[name=two]/state/forwarding":                                                  `"ebpf"`,
		"/srv6/sids/sid[name=two]/state/counters":                                                    `{"in-pkts":3,"in-octets":300,"dropped-pkts":0}`,
		"/srv6/sids/sid[name=two]/adjacencies/adjacency[interface=a][next-hop=2001:db8::2]/state/up": "true",
		"/srv6/sids/sid[name=just-deleted]":                                                          "",
	} {
		if leaves[path] != want {
			t.Errorf("%s is %s, want %s", path, leaves[path], want)
		}
	}
}

func TestLSPPingCountersKeepTheirNames(t *testing.T) {
	counters := responder.New(responder.Options{}).Counters()
	for outcome := range counters {
		counters[outcome] = 100 + uint64(outcome)
	}
	state := NewState(yang.Schema().Empty())
	state.SetTrouble("any", &Trouble{Message: "samples are added to a snapshot, which is never empty"})
	state.SampleLSPPing(counters)
	for outcome, want := range counters {
		if got := state.Tree().Get(yang.Schema().Path("lsp-ping/state/counters/" + outcome.String())).Value().Uint(); got != want {
			t.Errorf("%v is %d, want %d", outcome, got, want)
		}
	}
}
