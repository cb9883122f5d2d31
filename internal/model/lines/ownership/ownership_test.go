package ownership

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/linetest"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// plus merges files into a configuration.
func plus(t testing.TB, config tree.Node, files ...string) tree.Node {
	t.Helper()
	editor := tree.Edit(config)
	for _, file := range files {
		more, err := tree.DecodeFile(yang.Schema(), "test", []byte(file), nil)
		lab.Check(t, err)
		lab.Check(t, editor.Merge(nil, more))
	}
	return editor.Done()
}

func minus(config tree.Node, paths ...tree.Path) tree.Node {
	editor := tree.Edit(config)
	for _, path := range paths {
		remove(editor, path)
	}
	return editor.Done()
}

func base(t testing.TB, node string) tree.Node {
	return plus(t, yang.Schema().Empty(), linetest.Base(node))
}

func wantEqual(t interface{ Fatalf(string, ...any) }, got, want tree.Node) {
	if !tree.Equal(got, want) {
		t.Fatalf("got\n%swant\n%s", tree.AppendYAML(nil, got), tree.AppendYAML(nil, want))
	}
}

func TestMergeFile(t *testing.T) {
	const (
		policy    = `policies: [{color: 1, endpoint: "fc00:c::1", %s}]`
		partition = "links: [{name: east, partitions: [{nrp: 1, %s}]}]"
		ownSID    = `srv6: {sids: [{name: %s, nrp: %d, %s adjacencies: [{interface: east, next-hop: "fe80::b"}]}]}`
		ownNRP    = "{nrps: [{id: 9}], links: [{name: east, partitions: [{nrp: 9, bandwidth: 1M}]}]}"
	)
	f := fmt.Sprintf
	plain := base(t, "a")
	with := func(records ...*lines.Record) tree.Node { return linetest.With(t, plain, "a", records...) }
	first := linetest.Record("a", "gold", 1)
	gold := linetest.Changed(first, 2*nrp.Mbps)
	running := plus(t, with(gold), "drain: {links: [west]}")
	export, stale := with(gold), with(first)
	old := with(&lines.Record{Line: first.InRelease01()})
	midChange := plus(t, stale, "lines: [{name: gold, stage: changing, stage-expires: 5}]", f(partition, "bandwidth: 7M"), f(ownSID, "gold/main.2", 1, ""))
	recordless := minus(export, typed.Path.Lines().Container())
	settings, east := typed.Path.SRv6().Config(), typed.Path.Links().Entry("east")

	for name, c := range map[string]struct {
		file tree.Node
		// The result is what runs plus adds, unless there is a refusal.
		adds, refusal string
	}{
		"a plain file":                  {file: plain},
		"a change of its own":           {file: plus(t, plain, ownNRP), adds: ownNRP},
		"today's export":                {file: export},
		"a stale export":                {file: stale},
		"an export of 0.1":              {file: old},
		"an export in mid-change":       {file: midChange},
		"another stage":                 {file: plus(t, export, "lines: [{name: gold, stage: changing}]")},
		"an earlier creation":           {file: with(linetest.Record("a", "gold", 5))},
		"a deleted line":                {file: with(gold, linetest.Record("a", "tin", 2))},
		"a deleted line's NRP":          {file: with(linetest.Record("a", "tin", 1))},
		"another drain":                 {file: plus(t, plain, "drain: {node: true}")},
		"a missing entry":               {file: minus(export, typed.Path.Policies().Container())},
		"entries without a record":      {file: recordless},
		"a queue limit":                 {file: plus(t, stale, f(partition, "queue-limit: 9000")), adds: f(partition, "queue-limit: 9000")},
		"a description":                 {file: plus(t, recordless, "nrps: [{id: 1, description: x}]"), adds: "nrps: [{id: 1, description: x}]"},
		"a SID in the line's NRP":       {file: plus(t, export, f(ownSID, "mine", 1, "")), adds: f(ownSID, "mine", 1, "")},
		"a wider prefix":                {file: plus(t, plain, `srv6: {prefix: "fc00::/16"}`), adds: `srv6: {prefix: "fc00::/16"}`},
		"an edited bandwidth":           {file: plus(t, export, f(partition, "bandwidth: 5M")), refusal: "line resize gold"},
		"an edited stale export":        {file: plus(t, stale, f(partition, "bandwidth: 5M")), refusal: "line resize gold"},
		"an edited export of 0.1":       {file: plus(t, old, f(partition, "bandwidth: 5M")), refusal: "line resize gold"},
		"an edit without a record":      {file: plus(t, recordless, f(partition, "bandwidth: 5M")), refusal: "line resize gold"},
		"a stale copy without a record": {file: minus(stale, typed.Path.Lines().Container()), refusal: "export the file again"},
		"a moved copy without a record": {file: plus(t, recordless, "links: [{name: west, partitions: [{nrp: 1, bandwidth: 2M}]}]"), refusal: "export the file again"},
		"a gone line without a record":  {file: minus(with(linetest.Record("a", "tin", 2)), typed.Path.Lines().Container()), refusal: "part of line tin"},
		"an edited record":              {file: plus(t, export, f(partition, "bandwidth: 5M"), "lines: [{name: gold, bandwidth: 5M}]"), refusal: "line resize gold"},
		"an edited steer":               {file: plus(t, export, f(policy, "steer: [10.0.0.0/8]")), refusal: "line update gold"},
		"an edited drop":                {file: plus(t, export, f(policy, "drop-upon-invalid: true")), refusal: "line update gold"},
		"an edited SID":                 {file: plus(t, export, `srv6: {sids: [{name: gold/main, address: "fc00:a:9::"}]}`), refusal: "line move gold"},
		"an added partition":            {file: plus(t, export, "links: [{name: west, partitions: [{nrp: 1, bandwidth: 2M}]}]"), refusal: "line move gold"},
		"the line's NRP":                {file: plus(t, plain, "nrps: [{id: 1}]"), refusal: "NRP 1 belongs to line gold"},
		"the line's SID name":           {file: plus(t, plain, ownNRP, f(ownSID, "gold/main", 9, "")), refusal: "SID gold/main belongs to line gold"},
		"the line's SID address":        {file: plus(t, plain, ownNRP, f(ownSID, "mine", 9, `address: "fc00:a:1::",`)), refusal: "is a SID of line gold"},
		"the line's policy":             {file: plus(t, plain, f(policy, "name: mine")), refusal: "belongs to line gold"},
		"the line's prefix":             {file: plus(t, plain, `policies: [{color: 7, endpoint: "fc00::7", steer: ["2001:db8:1::/48"]}]`), refusal: "steered into line gold"},
		"no link":                       {file: minus(plain, east.Tree()), refusal: "it carries line gold"},
		"too little capacity":           {file: plus(t, plain, "links: [{name: east, capacity: 2M}]"), refusal: "need 2M with line gold"},
		"no capacity":                   {file: minus(plain, east.Config().Capacity().Tree()), refusal: "carries line gold"},
		"another prefix":                {file: plus(t, plain, `srv6: {prefix: "fc00:f::/32"}`), refusal: "SIDs of line gold"},
		"no locator":                    {file: minus(plain, settings.Prefix().Tree()), refusal: "SIDs of line gold"},
		"no source address":             {file: minus(plain, settings.SourceAddress().Tree()), refusal: "an end of line gold"},
		"a SID in a deleted line":       {file: plus(t, with(linetest.Record("a", "tin", 2)), f(ownSID, "mine", 2, "")), refusal: "line tin, which this router no longer has"},
		"a binding to a reused NRP":     {file: plus(t, with(linetest.Record("a", "tin", 1)), `pathd: {bindings: [{color: 1, endpoint: "fc00::7", nrp: 1}]}`), refusal: "line tin"},
	} {
		t.Run(name, func(t *testing.T) {
			merged, err := MergeFile(running, c.file, NoPast{})
			if c.refusal != "" {
				if !strings.Contains(fmt.Sprint(err), c.refusal) {
					t.Fatalf("got %v, want %q", err, c.refusal)
				}
				return
			}
			lab.Check(t, err)
			wantEqual(t, merged, plus(t, running, cmp.Or(c.adds, "{}")))
			lab.Check(t, model.Check(running, merged))
		})
	}
}

func TestOperatorLeavesStayUnlessTheFileHasTheEntry(t *testing.T) {
	export := linetest.With(t, base(t, "b"), "b", linetest.Record("b", "gold", 1))
	running := plus(t, export, "links: [{name: east, partitions: [{nrp: 1, queue-limit: 9000}]}]")
	for _, c := range []struct{ file, want tree.Node }{{base(t, "b"), running}, {export, export}} {
		merged, err := MergeFile(running, c.file, NoPast{})
		lab.Check(t, err)
		wantEqual(t, merged, c.want)
	}
}

func TestRollbackRestoresOperatorLeaves(t *testing.T) {
	const ceiling = "links: [{name: east, partitions: [{nrp: 1, max-bandwidth: 50M}]}]"
	plain := base(t, "b")
	bare := linetest.With(t, plain, "b", linetest.Record("b", "gold", 1))
	capped := plus(t, bare, ceiling)
	running := plus(t, capped, "{nrps: [{id: 1, description: x}], links: [{name: east, partitions: [{nrp: 1, queue-limit: 9000}]}]}")
	for name, c := range map[string]struct{ revision, want tree.Node }{
		"before the line":      {plain, bare},
		"before the partition": {minus(bare, typed.Path.Links().Entry("east").Partitions().Container(), typed.Path.SRv6().SIDs().Container()), bare},
		"another line's NRP":   {plus(t, linetest.With(t, plain, "b", linetest.Record("b", "tin", 1)), ceiling), bare},
		"some of the leaves":   {capped, capped},
		"all of the leaves":    {running, running},
	} {
		t.Run(name, func(t *testing.T) {
			merged, err := MergeRevision(running, c.revision)
			lab.Check(t, err)
			wantEqual(t, merged, c.want)
		})
	}
}

func TestExportSaysWhenItIsOutOfDate(t *testing.T) {
	gold := linetest.Record("b", "gold", 1)
	own := plus(t, base(t, "b"), `srv6: {sids: [{name: mine, nrp: 1, adjacencies: [{interface: east, next-hop: "fe80::c"}]}]}`)
	resized := linetest.With(t, own, "b", linetest.Changed(gold, 2*nrp.Mbps))
	_, err := MergeFile(resized, Export(linetest.With(t, own, "b", gold)), NoPast{})
	if !strings.Contains(fmt.Sprint(err), "export the file again") {
		t.Errorf("got %v", err)
	}
	_, err = MergeFile(resized, Export(resized), NoPast{})
	lab.Check(t, err)
}

func TestALineNeedsTheLinkThatItArrivesOn(t *testing.T) {
	gold := linetest.Record("b", "gold", 1)
	for _, record := range []*lines.Record{gold, {Line: gold.InRelease01()}} {
		running := linetest.With(t, base(t, "b"), "b", record)
		_, err := MergeRevision(running, minus(base(t, "b"), typed.Path.Links().Entry("west").Tree()))
		if !strings.Contains(fmt.Sprint(err), "west]: cannot be deleted: it carries line gold") {
			t.Errorf("got %v", err)
		}
	}
}

func TestCheckLocator(t *testing.T) {
	config := linetest.With(t, base(t, "b"), "b", linetest.Record("b", "gold", 1))
	lab.Check(t, CheckLocator(config, netip.MustParsePrefix("fc00:b::/32")))
	if err := CheckLocator(config, netip.MustParsePrefix("fc00:c::/32")); !strings.Contains(fmt.Sprint(err), "line gold") {
		t.Errorf("got %v", err)
	}
}

func TestExportStaysValid(t *testing.T) {
	running := linetest.With(t, base(t, "a"), "a", linetest.Record("a", "gold", 1), linetest.Record("a", "tin", 2))
	wantEqual(t, Export(running), base(t, "a"))

	running = plus(t, running, `srv6: {sids: [{name: mine, nrp: 1, adjacencies: [{interface: east, next-hop: "fe80::b"}]}]}`)
	export := Export(running)
	lab.Check(t, model.Check(yang.Schema().Empty(), export))
	if n := typed.Of(export).NRPs().Len(); n != 1 {
		t.Errorf("the export has %d NRPs", n)
	}
	merged, err := MergeFile(running, export, NoPast{})
	lab.Check(t, err)
	wantEqual(t, merged, running)
	wantEqual(t, FileWithout(running, export), Without(running))
}

// Lines come, change and go, and reuse each other's names and NRPs.
func TestEveryEarlierExportKeepsTodaysLines(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		node := rapid.SampledFrom([]string{"a", "b", "c"}).Draw(rt, "node")
		var live []*lines.Record
		var exports []tree.Node
		for step := range 12 {
			name := rapid.SampledFrom([]string{"gold", "tin", "lead"}).Draw(rt, "name")
			id := nrp.ID(rapid.IntRange(1, 4).Draw(rt, "nrp"))
			switch i := slices.IndexFunc(live, func(r *lines.Record) bool { return r.Name == name || r.NRP == id }); {
			case i < 0 && rapid.Bool().Draw(rt, "of 0.1"):
				live = append(live, &lines.Record{Line: linetest.Record(node, name, id).InRelease01()})
			case i < 0:
				live = append(live, linetest.Record(node, name, id))
			case rapid.Bool().Draw(rt, "delete"):
				live = slices.Delete(live, i, i+1)
			default:
				live[i] = linetest.Changed(live[i], nrp.Rate(step+2)*nrp.Mbps)
			}
			own := plus(t, base(t, node), fmt.Sprintf("system: {name: n%d}", step))
			exports = append(exports, linetest.With(t, own, node, live...))
			wantEqual(rt, Without(exports[step]), own)
		}
		for _, export := range exports {
			merged, err := MergeFile(exports[len(exports)-1], export, NoPast{})
			lab.Check(rt, err)
			wantEqual(rt, merged, linetest.With(t, Without(export), node, live...))
		}
	})
}
