package gnmi

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"

	"github.com/nrpd/nrpd/internal/test/lab"
)

const (
	nrp1 = "/nrps/nrp[id=1]"
	sidA = "/srv6/sids/sid[name=a]"
	sidB = "/srv6/sids/sid[name=b]"
	eth0 = "/links/link[name=eth0]"
	gold = nrp1 + `/config/name = "gold"`
)

func TestConformanceCommon(t *testing.T) {
	checkRules(t, []rule{
		{"2.1 the paths in a notification are unique", func(g *target) {
			s := g.subscribe(`mode: ONCE subscription {path </.../name>} subscription {path </nrps>} subscription {path </.../...>}`)
			for lines := s.next(); lines[0] != "sync"; lines = s.next() {
				g.same(len(slices.Compact(slices.Sorted(slices.Values(lines)))), len(lines))
			}
		}},
		{"2.1 2.2.1 3.3.2 a notification has the time of collection, in nanoseconds", func(g *target) {
			before := time.Now().UnixNano()
			resp, err := g.get(`path </srv6>`)
			lab.Check(g.T, err)
			if at := resp.GetNotification()[0].GetTimestamp(); at < before || at > time.Now().UnixNano() {
				g.Errorf("timestamp %d is not that of the call, from %d", at, before)
			}
		}},
		{"2.2.2 2.4.1 a path is the prefix and the path, and absolute", func(g *target) {
			g.wantGet(`prefix </nrps> path </nrp[id=1]/config/name>`, gold)
			g.wantGet(`prefix <`+nrp1+`/config/name>`, gold)
		}},
		{"2.2.2.1 the target is reflected, in the prefix alone, and not kept", func(g *target) {
			for _, name := range []string{"pe1", ""} {
				prefix := `prefix {target: "` + name + `"} `
				got, err := g.get(prefix + `path </nrps>`)
				lab.Check(g.T, err)
				update, err := g.subscribe(prefix + `mode: ONCE subscription {path </nrps>}`).client.Recv()
				lab.Check(g.T, err)
				for _, n := range []*gpb.Notification{got.GetNotification()[0], update.GetUpdate()} {
					g.same([]string{n.GetPrefix().GetTarget(), n.GetUpdate()[0].GetPath().GetTarget()}, []string{name, ""})
				}
				g.same(g.mustSet(prefix).GetPrefix().GetTarget(), name)
			}
		}},
		{"2.2.3 2.3.3 PROTO has scalars of the leaf's type, and arrays of scalars", func(g *target) {
			for path, want := range map[string]string{
				sidA + "/config/name":    `string_val: "a"`,
				sidA + "/config/nrp":     `uint_val: 1`,
				eth0 + "/state/up":       `bool_val: true`,
				sidA + "/config/flavors": `leaflist_val {element {string_val: "psp"} element {string_val: "usd"}}`,
			} {
				resp, err := g.get(`encoding: PROTO path <` + path + `>`)
				lab.Check(g.T, err)
				g.same(resp.GetNotification()[0].GetUpdate()[0].GetVal().String(), message(g.T, &gpb.TypedValue{}, want).String())
			}
		}},
		{"2.3.1 3.3.1 JSON is the default, and is not mixed with RFC 7951", func(g *target) {
			path := eth0 + "/partitions/partition[nrp=1]/config"
			plain, err := g.get(`path <` + path + `>`)
			lab.Check(g.T, err)
			g.same(string(plain.GetNotification()[0].GetUpdate()[0].GetVal().GetJsonVal()), `{"nrp":1,"bandwidth":1000000000}`)
			ietf, err := g.get(`encoding: JSON_IETF path <` + path + `>`)
			lab.Check(g.T, err)
			g.same(string(ietf.GetNotification()[0].GetUpdate()[0].GetVal().GetJsonIetfVal()), `{"nrpd:nrp":1,"nrpd:bandwidth":"1000000000"}`)
		}},
		{"2.4.2 a path means all below it", func(g *target) {
			g.wantGet(`encoding: PROTO path </nrps/nrp[id=2]>`,
				"/nrps/nrp[id=2]/id = 2", "/nrps/nrp[id=2]/config/id = 2", "/nrps/nrp[id=2]/state/id = 2")
		}},
		{"2.5 an error has a code, and words that name the path", func(g *target) {
			g.getFails(`path </nrps/nrp[id=1]/confg>`, codes.Unimplemented, `/nrps/nrp[id=1]/confg: /nrps/nrp has no "confg", only id, config, state`)
			g.locked(func() { g.sampleErr = errors.New("no counters today") })
			g.getFails(`path </srv6>`, codes.Internal, "no counters today")
		}},
		{"2.6 3.5.1.2 nothing comes from outside use_models", func(g *target) {
			g.wantGet(`use_models {name: "nrpd"} path <`+nrp1+`/config/name>`, gold)
			g.getFails(`use_models {name: "other"} path </>`, codes.Unimplemented, "use_models")
			g.subscribe(`use_models {name: "other"} subscription {path </>}`).fails(codes.Unimplemented, "use_models")
		}},
		{"2.7 the origin and module names may be present or absent", func(g *target) {
			for _, origin := range []string{"", "openconfig", "nrpd", "rfc7951"} {
				resp, err := g.get(`prefix {origin: "` + origin + `"} path </nrpd:nrps/nrpd:nrp[nrpd:id=1]/config/name>`)
				lab.Check(g.T, err)
				g.same(resp.GetNotification()[0].GetPrefix().GetOrigin(), origin)
			}
			g.getFails(`path </other:nrps>`, codes.Unimplemented, "other:nrps")
		}},
		{"2.7.3 2.7.4 a Set for another origin changes nothing in ours", func(g *target) {
			g.setFails(`delete </srv6> delete {origin: "cli"}`, codes.NotFound, `origin "cli"`)
		}},
		{"2.8 an extension that would change the meaning is not ignored", func(g *target) {
			g.setFails(`delete </srv6> extension {master_arbitration {}}`, codes.Unimplemented, "master_arbitration")
			g.open(`subscribe {subscription {path </>}} extension {history {}}`).fails(codes.Unimplemented, "history")
		}},
		{"3 the service shows in reflection", func(g *target) {
			stream, err := grpc_reflection_v1.NewServerReflectionClient(g.conn).ServerReflectionInfo(g.ctx)
			lab.Check(g.T, err)
			for _, request := range []string{`list_services: ""`, `file_containing_symbol: "gnmi.gNMI"`} {
				lab.Check(g.T, stream.Send(message(g.T, &grpc_reflection_v1.ServerReflectionRequest{}, request)))
				resp, err := stream.Recv()
				lab.Check(g.T, err)
				if resp.GetErrorResponse() != nil || !strings.Contains(resp.String(), "gnmi.gNMI") {
					g.Errorf("%s: got %v", request, resp)
				}
			}
		}},
		{"3.2 Capabilities gives the version, models and encodings", func(g *target) {
			resp, err := g.Capabilities(g.ctx, &gpb.CapabilityRequest{})
			lab.Check(g.T, err)
			g.same(resp.String(), message(g.T, &gpb.CapabilityResponse{}, `gNMI_version: "0.10.0"
				supported_models {name: "nrpd" organization: "nrpd" version: "1"} supported_encodings: [JSON, JSON_IETF, PROTO]`).String())
		}},
		{"paths: a key is one key however it is spelt", func(g *target) {
			g.wantGet(`path </nrps/nrp[id=01]/config/name>`, gold)
			g.wantGet(`path <`+sidB+`/adjacencies/adjacency[interface=eth0][next-hop=FE80:0::0001]/next-hop>`,
				sidB+`/adjacencies/adjacency[interface=eth0][next-hop=fe80::1]/next-hop = "fe80::1"`)
		}},
		{"paths: wildcards of every kind, and none in the answer", func(g *target) {
			for _, path := range []string{
				"/srv6/sids/sid/config/nrp", "/srv6/sids/sid[name=*]/config/nrp", "/srv6/*/*/config/nrp",
				"/srv6/.../config/nrp", "/.../sid/.../config/nrp/...",
			} {
				g.wantGet(`path <`+path+`>`, sidA+"/config/nrp = 1", sidB+"/config/nrp = 1")
			}
			g.wantGet(`path </.../adjacency[next-hop=fe80::2]/interface>`, sidA+`/adjacencies/adjacency[interface=eth0][next-hop=fe80::2]/interface = "eth0"`)
			g.wantGet(`path </nrps/*[id=1]/config/name>`, gold)
		}},
	})
}

func TestConformanceGet(t *testing.T) {
	checkRules(t, []rule{
		{"3.3 values are collected at the time of the call", func(g *target) {
			g.wantGet(`path <`+sidA+`/state/counters/in-pkts>`, sidA+"/state/counters/in-pkts = 7")
			g.locked(func() { g.packets++ })
			g.wantGet(`path <`+sidA+`/state/counters/in-pkts>`, sidA+"/state/counters/in-pkts = 8")
		}},
		{"3.3.1 3.3.4 a malformed path is InvalidArgument", func(g *target) {
			g.getFails(`path {elem {name: ""}}`, codes.InvalidArgument, "name of an element")
			g.getFails(`path {elem {name: "nrps/nrp"}}`, codes.InvalidArgument, "nrps/nrp")
			g.getFails(`path </nrps/nrp[id=x]>`, codes.InvalidArgument, "/nrps/nrp[id=x]: key id")
			g.getFails(`path </nrps/nrp[name=gold]>`, codes.InvalidArgument, "keyed by id")
			g.getFails(`path </nrps[id=1]>`, codes.InvalidArgument, "not a list")
		}},
		{"3.3.1 an unsupported encoding is Unimplemented, and says so", func(g *target) {
			g.getFails(`encoding: ASCII path </>`, codes.Unimplemented, "ASCII is unsupported")
			g.subscribe(`encoding: BYTES subscription {path </>}`).fails(codes.Unimplemented, "BYTES is unsupported")
		}},
		{"3.3.1 each type of data, and all without one", func(g *target) {
			g.wantGet(`type: CONFIG path <`+nrp1+`>`, nrp1+` = {"id":1,"config":{"id":1,"name":"gold"}}`)
			g.wantGet(`type: STATE path <`+nrp1+`>`, nrp1+` = {"id":1,"state":{"id":1,"name":"gold"}}`)
			g.wantGet(`path <`+nrp1+`>`, nrp1+` = {"id":1,"config":{"id":1,"name":"gold"},"state":{"id":1,"name":"gold"}}`)
			g.wantGet(`type: OPERATIONAL path <`+sidB+`>`, sidB+` = {"name":"b","state":{"counters":{"in-pkts":7,"dropped-pkts":0}}}`)
			g.wantGet(`type: OPERATIONAL encoding: PROTO path </links>`, eth0+"/state/up = true")
			g.getFails(`type: CONFIG path <`+eth0+`/state/up>`, codes.NotFound, "/state/up")
			g.getFails(`type: 9 path </>`, codes.InvalidArgument, "type 9")
		}},
		{"3.3.2 each path has a notification of its own", func(g *target) {
			resp, err := g.get(`path </nrps/nrp> path </links> path </links>`)
			lab.Check(g.T, err)
			var updates []int
			for _, n := range resp.GetNotification() {
				updates = append(updates, len(n.GetUpdate()))
			}
			g.same(updates, []int{2, 1, 1})
		}},
		{"3.3.4 a default in use is returned", func(g *target) {
			g.wantGet(`path <`+eth0+`/config/overhead>`, eth0+"/config/overhead = 24")
			g.getFails(`path </links/link[name=none]/config/overhead>`, codes.NotFound, "name=none")
		}},
		{"3.3.4 a path with no data is NotFound", func(g *target) {
			g.getFails(`path </nrps> path </nrps/nrp[id=9]>`, codes.NotFound, "/nrps/nrp[id=9]")
			g.mustSet(`delete </>`)
			g.wantGet(`type: CONFIG path </>`, "/ = {}") // though eth0 still has state
		}},
		{"3.3.4 a path outside the model is Unimplemented", func(g *target) {
			g.getFails(`path </interfaces>`, codes.Unimplemented, "/interfaces")
			g.getFails(`path {element: "nrps"}`, codes.Unimplemented, "elem")
		}},
		{"depth: levels of Get and Subscribe, and an error elsewhere", func(g *target) {
			g.wantGet(`path <`+nrp1+`> extension {depth {level: 1}}`, nrp1+` = {"id":1}`)
			g.wantGet(`type: CONFIG path </nrps> extension {depth {level: 2}}`, `/nrps = {"nrp":[{"id":1},{"id":2}]}`)
			g.wantGet(`path <`+nrp1+`/config> extension {depth {level: 0}}`, nrp1+`/config = {"id":1,"name":"gold"}`)
			g.open(`subscribe {mode: ONCE subscription {path </nrps>}} extension {depth {level: 2}}`).want(nrp1+"/id = 1", "/nrps/nrp[id=2]/id = 2", "sync")
			g.setFails(`extension {depth {level: 1}}`, codes.InvalidArgument, "depth")
			_, err := g.Capabilities(g.ctx, message(g.T, &gpb.CapabilityRequest{}, `extension {depth {level: 1}}`))
			g.wantError(err, codes.InvalidArgument, "depth")
		}},
	})
}
