package line

import (
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

var steerPath = typed.Path.Policies().Any().Config().Steer()

// steer brings a line's policy up to date. It changes only the leaves in which the
// node's record differs from the wanted entry, so that what an operator has set by
// gNMI is kept. With restores, it also corrects the line's other leaves.
func (e *edit) steer(entry lines.Entry, restores bool) {
	have := e.root.Get(entry.Path)
	if !have.Exists() {
		e.add(entry)
		return
	}
	want := e.config(entry)
	recorded := yang.Schema().Empty().Get(entry.Path)
	if e.record != nil {
		if old, ok := entryAt(e.record.Entries(e.node.Name), entry.Path); ok {
			recorded = e.config(old)
		}
	}
	if e.err != nil {
		return
	}
	want = e.withOthersPrefixes(entry.Path, have, recorded, want)
	var changes []string
	tree.Diff(recorded, want, func(at tree.Path, was, wanted tree.Node) bool {
		if wanted.Exists() || !isLeafOrEntry(was) {
			return true
		}
		if actual := have.Get(at); actual.Exists() && (!was.Schema().IsLeaf() || tree.Equal(actual, was)) {
			e.change.Delete = append(e.change.Delete, slices.Concat(entry.Path, at))
			changes = append(changes, "remove "+lines.PathName(at))
		}
		return false
	})
	tree.Diff(have, want, func(at tree.Path, actual, wanted tree.Node) bool {
		isLeaf := wanted.Schema().IsLeaf()
		switch {
		case !wanted.Exists():
		case !isLeaf && (actual.Exists() || !isLeafOrEntry(wanted)):
			return true
		case restores || !isLeaf || !tree.Equal(recorded.Get(at), wanted):
			e.change.Update = append(e.change.Update, client.Put{Path: slices.Concat(entry.Path, at), Node: wanted})
			changes = append(changes, asChanges([]lines.Difference{lines.DifferenceAt(at, actual, wanted)})...)
		}
		return false
	})
	if len(changes) == 0 {
		return
	}
	e.describe(entry, changes)
	// The kernel may refuse a prefix. A policy with no valid path is installed only while it drops.
	prefixes := steerPath.Tree()[len(entry.Path):]
	if entry.Status.Installed.In(e.root).Get() && len(e.change.Delete) == 0 && !tree.Equal(have.Get(prefixes), want.Get(prefixes)) {
		e.awaitEntry(entry)
	}
}

func isLeafOrEntry(n tree.Node) bool { return n.Schema().IsLeaf() || len(n.Keys()) > 0 }

// withOthersPrefixes adds to a wanted policy the prefixes that the node steers
// although its record does not name them.
func (e *edit) withOthersPrefixes(path tree.Path, have, recorded, want tree.Node) tree.Node {
	within := steerPath.Tree()[len(path):]
	prefixes := want.Get(within).Values()
	known := map[tree.Value]bool{}
	for _, prefix := range slices.Concat(prefixes, recorded.Get(within).Values()) {
		known[prefix] = true
	}
	var all []netip.Prefix
	for _, prefix := range slices.Concat(prefixes, slices.DeleteFunc(have.Get(within).Values(), func(v tree.Value) bool { return known[v] })) {
		all = append(all, netip.MustParsePrefix(prefix.String()))
	}
	steer, err := steerPath.Node(all...)
	e.fail(err)
	editor := tree.Edit(yang.Schema().Empty())
	e.fail(editor.Replace(path, want))
	e.fail(editor.Replace(slices.Concat(path, within), steer))
	return editor.Done().Get(path)
}

// bandwidthOf returns the guarantee that the node has for a partition.
func bandwidthOf(e *edit, partition lines.Entry) nrp.Rate {
	within := typed.Path.Links().Any().Partitions().Any().Config().Bandwidth().Tree()[len(partition.Path):]
	return nrp.Rate(e.root.Get(partition.Path).Get(within).Value().Uint())
}
