package gnmi

import (
	"os"
	"regexp"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// The requests here are those that each client's source code builds.
func TestRequestsOfOtherClients(t *testing.T) {
	checkRules(t, []rule{
		{"gnmic sends what looks like JSON bare, and the rest quoted", func(g *target) {
			g.mustSet(op("update", nrp1+"/config/name", `100`) + op("update", nrp1+"/config/description", `true`) +
				op("update", eth0+"/config/capacity", `"10G"`))
			g.wantGet(`path <`+nrp1+`/config>`, nrp1+`/config = {"id":1,"name":"100","description":"true"}`)
		}},
		{"gnmic makes an origin of nrpd:/ and leaves nrpd:nrps a name", func(g *target) {
			g.wantGet(`path {origin: "nrpd" elem {name: "nrps"} elem {name: "nrp"} elem {name: "config"} elem {name: "name"}}`, gold)
			g.wantGet(`path </nrpd:nrps/nrp/config/name>`, gold)
		}},
		{"gnmic subscribes TARGET_DEFINED in JSON, with any interval given", func(g *target) {
			g.subscribe(`prefix {} qos {marking: 20} subscription {sample_interval: `+tenth+` path <`+packets+`>}`).want(packets+" = 7", "sync", packets+" = 7")
		}},
		{"Telegraf sends element beside elem, and origins in prefix and path", func(g *target) {
			g.subscribe(`prefix {origin: "openconfig"} encoding: PROTO subscription {mode: SAMPLE sample_interval: 10000000000 path {
				origin: "nrpd" element: ["nrps", "nrp[id=1]", "id"] elem {name: "nrps"} elem {name: "nrp" key {key: "id" value: "1"}} elem {name: "id"}}}`,
			).want(nrp1+"/id = 1", "sync")
		}},
		{"pygnmi always sends qos, and keeps only the last prefix", func(g *target) {
			s := g.subscribe(`prefix {} qos {marking: 0} mode: ONCE subscription {path </nrps>} subscription {path </links>}`)
			for range 2 {
				resp, err := s.client.Recv()
				lab.Check(g.T, err)
				if prefix := resp.GetUpdate().GetPrefix(); prefix == nil || len(prefix.GetElem()) > 0 {
					g.Errorf("prefix %v", prefix)
				}
			}
		}},
		{"pygnmi sets a dictionary, which its users wrap in the node's name", func(g *target) {
			g.mustSet(op("update", nrp1+"/config", `{"nrpd:config": {"description": "d"}}`) + op("update", nrp1+"/config/name", `{"name": "x"}`))
			g.wantGet(`path <`+nrp1+`/config>`, nrp1+`/config = {"id":1,"name":"x","description":"d"}`)
			g.setFails(op("update", nrp1+"/config/name", `{"name": "y", "id": 1}`), codes.InvalidArgument, "single value")
		}},
		{"a client may close its side of a stream and go on reading", func(g *target) {
			s := g.subscribe(`subscription {mode: SAMPLE path <` + up + `>}`)
			lab.Check(g.T, s.client.CloseSend())
			s.want(up+" = true", "sync", up+" = true", up+" = true")
		}},
	})
}

func TestExamplesNameRealPaths(t *testing.T) {
	g := start(t)
	for _, file := range []string{"gnmic.yaml", "telegraf.conf"} {
		text, err := os.ReadFile("../examples/telemetry/" + file)
		lab.Check(t, err)
		paths := regexp.MustCompile(`(?m)^ +(?:- |path = ")(/[^"\n]*)`).FindAllStringSubmatch(string(text), -1)
		if len(paths) < 3 {
			t.Errorf("%s has only the paths %q", file, paths)
		}
		for _, path := range paths {
			g.subscribe(`mode: ONCE updates_only: true subscription {path <` + path[1] + `>}`).want("sync")
		}
	}
}
