package gnmi

import (
	"strings"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
)

// op writes a replace or an update with a JSON value.
func op(kind, path, json string) string {
	return kind + ` {path <` + path + `> val {json_val: '` + json + `'}} `
}

func TestConformanceSet(t *testing.T) {
	const name = nrp1 + "/config/name"
	checkRules(t, []rule{
		{"3.4 deletes, then replaces, then updates, each with its result", func(g *target) {
			resp := g.mustSet(`prefix </nrps> ` + op("update", "/nrp[id=2]/config/name", `"u"`) +
				op("replace", "/nrp[id=2]/config", `{"name":"r","description":"d"}`) + `delete </nrp[id=2]>`)
			g.wantGet(`path </nrps/nrp[id=2]/config>`, `/nrps/nrp[id=2]/config = {"id":2,"name":"u","description":"d"}`)
			if time.Since(time.Unix(0, resp.GetTimestamp())).Abs() > time.Minute {
				g.Errorf("timestamp %d", resp.GetTimestamp())
			}
			resp.Timestamp = 0
			g.same(resp.String(), message(g.T, &gpb.SetResponse{}, `prefix </nrps> response {op: DELETE path </nrp[id=2]>}
				response {op: REPLACE path </nrp[id=2]/config>} response {op: UPDATE path </nrp[id=2]/config/name>}`).String())
			g.same(g.lastRequest().Paths, []string{"delete /nrps/nrp[id=2]", "replace /nrps/nrp[id=2]/config", "update /nrps/nrp[id=2]/config/name"})
		}},
		{"3.4 a path given twice takes the last value", func(g *target) {
			g.mustSet(op("update", name, `"x"`) + op("update", name, `"y"`))
			g.wantGet(`path <`+name+`>`, name+` = "y"`)
		}},
		{"3.4 an empty Set is no error", func(g *target) { g.same(len(g.mustSet(``).GetResponse()), 0) }},
		{"3.4 union_replace is refused, with or without other operations", func(g *target) {
			g.setFails(op("union_replace", name, `"x"`)+`delete </srv6>`, codes.Unimplemented, "union_replace")
		}},
		{"3.4.3 3.4.7 all or nothing, and subscribers see nothing of a failure", func(g *target) {
			s := g.subscribe(`updates_only: true subscription {mode: ON_CHANGE path </nrps/nrp/config>}`)
			s.want("sync")
			g.setFails(op("update", name, `"x"`)+op("update", sidA+"/config/nrp", `9`), codes.InvalidArgument, sidA)
			g.mustSet(op("update", name, `"y"`))
			s.want(name + ` = "y"`)
		}},
		{"3.4.4 what does not exist is created", func(g *target) {
			g.mustSet(op("update", "/nrps/nrp[id=3]/config/name", `"x"`) + op("replace", "/nrps/nrp[id=4]", `{"config":{"name":"y"}}`))
			g.wantGet(`path </nrps/nrp/config/name>`, gold, `/nrps/nrp[id=3]/config/name = "x"`, `/nrps/nrp[id=4]/config/name = "y"`)
		}},
		{"3.4.4 an update adds to a list, and a replace removes the rest", func(g *target) {
			for _, list := range []struct{ path, before, after string }{
				{"/nrps", `{"nrp":`, `}`}, {"/nrps/nrp", ``, ``}, {"/nrps/nrp", `{"nrpd:nrp":`, `}`},
			} {
				g.mustSet(op("replace", list.path, list.before+`[{"id":1}]`+list.after))
				g.wantGet(`path </nrps/nrp/id>`, nrp1+"/id = 1")
				g.mustSet(op("update", list.path, list.before+`[{"id":5}]`+list.after))
				g.wantGet(`path </nrps/nrp/id>`, nrp1+"/id = 1", "/nrps/nrp[id=5]/id = 5")
			}
		}},
		{"3.4.4 a replace restores defaults and deletes the rest; an update keeps both", func(g *target) {
			g.mustSet(op("update", eth0+"/config", `{"overhead":4}`) + op("update", eth0+"/config", `{"capacity":"10G"}`))
			g.wantGet(`path <`+eth0+`/config>`, eth0+`/config = {"name":"eth0","capacity":10000000000,"overhead":4}`)
			g.mustSet(op("replace", eth0+"/config", `{"name":"eth0"}`))
			g.wantGet(`path <`+eth0+`/config>`, eth0+`/config = {"name":"eth0","overhead":24}`)
		}},
		{"3.4.4 a replace is no way to delete", func(g *target) {
			g.setFails(op("replace", "/nrps/nrp[id=2]", ` { } `), codes.InvalidArgument, "use delete")
			g.setFails(op("replace", name, `null`), codes.InvalidArgument, name)
			g.setFails(op("replace", name, ``), codes.InvalidArgument, name)
			g.setFails(`replace {path <`+name+`>}`, codes.InvalidArgument, "no value")
		}},
		{"3.4.5 a replace or update needs all keys", func(g *target) {
			g.setFails(op("update", sidA+"/adjacencies/adjacency[interface=eth0]", `{}`), codes.InvalidArgument, "next-hop")
			g.setFails(op("update", "/nrps/nrp/config/name", `"x"`), codes.InvalidArgument, "needs a value for id")
			g.setFails(op("replace", "/nrps/nrp[id=*]", `[]`), codes.InvalidArgument, "needs a value for id")
			g.setFails(op("update", "/.../overhead", `1`), codes.InvalidArgument, "wildcards")
		}},
		{"3.4.5 keys in the value must be those of the path", func(g *target) {
			g.setFails(op("update", nrp1+"/config/id", `3`), codes.InvalidArgument, "key")
			g.setFails(op("replace", nrp1, `{"id":3}`), codes.InvalidArgument, "key")
		}},
		{"3.4.6 a delete takes all below, and expands wildcards and partial keys", func(g *target) {
			g.mustSet(`delete <` + sidB + `> delete </srv6/sids/sid/adjacencies/adjacency[next-hop=fe80::1]> delete </.../flavors>`)
			g.wantGet(`type: CONFIG path </srv6/sids>`, `/srv6/sids = {"sid":[{"name":"a","config":{"name":"a","nrp":1},"adjacencies":{"adjacency":[`+
				`{"interface":"eth0","next-hop":"fe80::2","config":{"interface":"eth0","next-hop":"fe80::2"}}]}}]}`)
		}},
		{"3.4.6 deleting what does not exist succeeds", func(g *target) {
			g.mustSet(`delete </nrps/nrp[id=9]> delete </nrps/nrp[id=9]/config/name> delete </links/link[name=x]/config/overhead>`)
			g.getFails(`path </nrps/nrp[id=9]>`, codes.NotFound, "")
		}},
		{"3.4.7 each cause has its code", func(g *target) {
			g.setFails(op("update", "/nrps/nrp[id=x]/config/name", `"x"`), codes.InvalidArgument, "id=x")
			g.setFails(op("update", nrp1+"/config/colour", `"x"`), codes.NotFound, "colour")
			g.setFails(op("update", nrp1+"/config", `{"colour":1}`), codes.InvalidArgument, "colour")
			g.setFails(op("update", eth0+"/config/overhead", `99999`), codes.InvalidArgument, "/config/overhead")
			g.setFails(op("update", eth0+"/config", `{"overhead":`), codes.InvalidArgument, "invalid JSON")
			g.setFails(op("update", eth0+"/state/up", `true`), codes.InvalidArgument, "state cannot be written")
			g.setFails(`delete <`+eth0+`/state>`, codes.InvalidArgument, "state cannot be written")
			g.setFails(`update {path <`+name+`> val {uint_val: 1}}`, codes.InvalidArgument, "wrong type")
			g.setFails(`update {path <`+nrp1+`> val {string_val: "x"}}`, codes.InvalidArgument, "not a leaf")
			g.setFails(`update {path <`+name+`> val {ascii_val: "x"}}`, codes.Unimplemented, "encoding")
			if log := g.log.String(); !strings.Contains(log, `msg="set refused"`) || !strings.Contains(log, "@local") {
				g.Errorf("refusals are not audited:\n%s", log)
			}
		}},
		{"2.2.3 scalars and arrays can be set", func(g *target) {
			for _, value := range []string{`uint_val: 5`, `int_val: 5`, `double_val: 5`, `string_val: "5"`, `json_ietf_val: '"5"'`} {
				g.mustSet(`delete <` + eth0 + `/config/overhead> update {path <` + eth0 + `/config/overhead> val {` + value + `}}`)
				g.wantGet(`path <`+eth0+`/config/overhead>`, eth0+"/config/overhead = 5")
			}
			g.mustSet(`update {path </srv6/config/fast-path> val {bool_val: false}}
				update {path <` + sidA + `/config/flavors> val {leaflist_val {element {string_val: "USP"}}}}`)
			g.wantGet(`path </srv6/config/fast-path> path <`+sidA+`/config/flavors>`, "/srv6/config/fast-path = false", sidA+`/config/flavors = ["usp"]`)
		}},
		{"commit: each action reaches the backend, with ten minutes as the default", func(g *target) {
			for action, want := range map[string]Commit{
				`commit {}`: {CommitStart, "c", 10 * time.Minute},
				`commit {rollback_duration {seconds: 5}}`:                {CommitStart, "c", 5 * time.Second},
				`set_rollback_duration {rollback_duration {seconds: 9}}`: {CommitExtend, "c", 9 * time.Second},
				`confirm {}`: {CommitConfirm, "c", 0},
				`cancel {}`:  {CommitCancel, "c", 0},
			} {
				g.mustSet(`extension {commit {id: "c" ` + action + `}}`)
				g.same(g.lastRequest().Commit, want)
			}
		}},
		{"commit: it needs an id, an action and a duration, and cannot be changed", func(g *target) {
			g.setFails(`extension {commit {commit {}}}`, codes.InvalidArgument, "id")
			g.setFails(`extension {commit {id: "c"}}`, codes.InvalidArgument, "no action")
			g.setFails(`extension {commit {id: "c" set_rollback_duration {}}}`, codes.InvalidArgument, "above zero")
			g.setFails(`delete </srv6> extension {commit {id: "c" confirm {}}}`, codes.InvalidArgument, "cannot be changed")
		}},
	})
}

func TestSetOptions(t *testing.T) {
	g := start(t)
	options := func(json string) string {
		return `extension {registered_ext {id: EID_EXPERIMENTAL msg: '` + json + `'}}`
	}
	resp := g.mustSet(options(`{"if-revision":0,"rollback-to":3,"comment":"why"}`))
	g.same(g.lastRequest().SetOptions, SetOptions{IfRevision: new(uint64(0)), RollbackTo: new(uint64(3)), Comment: "why"})
	g.same(string(resp.GetExtension()[0].GetRegisteredExt().GetMsg()), `{"revision":1}`)
	g.setFails(options(`{"if-revison":1}`), codes.InvalidArgument, "if-revison")
	g.setFails(options(`{"rollback-to":1}`)+` delete </srv6>`, codes.InvalidArgument, "no operations")
	g.setFails(options(`{}`)+options(`{}`), codes.InvalidArgument, "twice")
}
