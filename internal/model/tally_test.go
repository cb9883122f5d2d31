package model

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nrpd/nrpd/internal/admit"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/set"
	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// drawEdit replaces or deletes an entry, from so few that they often clash.
func drawEdit(t *rapid.T, e *tree.Editor) {
	few := func(label string) int { return rapid.IntRange(1, 3).Draw(t, label) }
	link := func() string { return fmt.Sprint("eth", few("link")%2) }
	var at tree.Path
	var content string
	switch rapid.IntRange(0, 4).Draw(t, "list") {
	case 0:
		at, content = typed.Path.NRPs().Entry(nrp.ID(few("nrp"))).Tree(), `{"config": {"name": "any"}}`
	case 1:
		at = typed.Path.Links().Entry(link()).Config().Tree()
		content = fmt.Sprintf(`{"capacity": %d}`, 2_500_000*few("capacity"))
	case 2:
		at = partitionPath(link(), nrp.ID(few("nrp"))).Tree()
		content = fmt.Sprintf(`{"config": {"bandwidth": %d}}`, 1_000_000*few("bandwidth"))
	case 3:
		at = typed.Path.SRv6().SIDs().Entry(fmt.Sprint("sid", few("sid"))).Tree()
		content = fmt.Sprintf(`{"config": {"nrp": %d}, "adjacencies": {"adjacency": [{"interface": %q, "next-hop": "fe80::1"}]}}`, few("nrp"), link())
	default:
		at = typed.Path.Policies().Entry(uint32(few("color")), netip.MustParseAddr("fc00::4")).Tree()
		content = fmt.Sprintf(`{"config": {"steer": ["10.%d.0.0/16"]}, "candidate-paths": {"candidate-path": [{"discriminator": 1, "config": {"nrp": %d}}]}}`,
			few("prefix"), few("nrp"))
	}
	node, err := tree.DecodeJSON(yang.Schema(), at, []byte(content))
	if err == nil {
		err = e.Replace(at, node)
	}
	if err == nil && at[len(at)-1].Keys != nil && few("deletion") == 1 {
		err = e.Delete(at)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// isSound checks the rules that the tally serves, by looking at every entry.
func isSound(config typed.Root) bool {
	sound := true
	for link := range config.Links().All() {
		request := admit.Link{Capacity: link.Config().Capacity().Get()}
		for partition := range link.Partitions().All() {
			request.Kept += bandwidth(partition)
			sound = sound && config.NRPs().Entry(partition.NRP()).Exists()
		}
		sound = sound && request.Check() == nil
	}
	for sid := range config.SRv6().SIDs().All() {
		for a := range sid.Adjacencies().All() {
			sound = sound && config.Links().Entry(a.Interface()).Partitions().Entry(sid.Config().NRP().Get()).Exists()
		}
	}
	var seen set.Set[tree.Value]
	for policy := range config.Policies().All() {
		for _, prefix := range steered(policy) {
			sound = sound && !seen.Has(prefix)
			seen.Add(prefix)
		}
		for candidate := range policy.CandidatePaths().All() {
			sound = sound && config.NRPs().Entry(candidate.Config().NRP().Get()).Exists()
		}
	}
	return sound
}

func TestCheckerAgreesWithAFullCheck(t *testing.T) {
	start := unchecked(t, `
nrps: [{id: 1}, {id: 2}]
links: [{name: eth0, capacity: 5M, partitions: [{nrp: 1, bandwidth: 2M}, {nrp: 2, bandwidth: 2M}]}]
srv6: {prefix: "fc00:0:1::/48", sids: [{name: sid1, nrp: 1, adjacencies: [{interface: eth0, next-hop: "fe80::1"}]}]}`)
	var refusals strings.Builder
	rapid.Check(t, func(t *rapid.T) {
		var checker Checker
		accepted := []tree.Node{start}
		config := start
		for range 40 {
			e := tree.Edit(config)
			for range rapid.IntRange(1, 3).Draw(t, "edits") {
				drawEdit(t, e)
			}
			after := e.Done()
			err := checker.Check(config, after)
			if fresh := Check(config, after); fmt.Sprint(err) != fmt.Sprint(fresh) || (err == nil) != isSound(typed.Of(after)) {
				t.Fatalf("the checker says %v, and a new one %v, of\n%s", err, fresh, tree.AppendYAML(nil, after))
			}
			switch {
			case err == nil:
				config = after
				accepted = append(accepted, after)
			case rapid.IntRange(0, 9).Draw(t, "rollback") == 9:
				config = rapid.SampledFrom(accepted).Draw(t, "revision") // The checker is not told of a rollback.
			default:
				refusals.WriteString(err.Error())
			}
		}
	})
	for _, want := range []string{"is already steered", "in use by /policies", "has no partition", "does not fit", "is too little"} {
		if !strings.Contains(refusals.String(), want) {
			t.Errorf("no refusal said %q", want)
		}
	}
}
