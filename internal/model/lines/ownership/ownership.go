// Package ownership divides a configuration between the operator and the leased
// lines. A file or a rollback replaces only the operator's part. The package does
// no I/O, and is not for use outside nrpd.
package ownership

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// A holding is what one line has in a configuration.
type holding struct {
	*lines.Parameters
	// record does not exist for entries that a file has without their record.
	record  typed.Line
	entries []lines.Entry
	// links are those on which the line has a partition.
	links []string
}

// division is a configuration, with the part of each line found.
type division struct {
	typed.Root
	holdings []*holding
	byName   map[string]*holding
	// linkless and partitions spare each line a search of all the links.
	linkless   typed.Root
	partitions map[nrp.ID][]string
}

func divide(config tree.Node) *division {
	d := &division{Root: typed.Of(config), byName: map[string]*holding{}, partitions: map[nrp.ID][]string{}}
	editor := tree.Edit(config)
	remove(editor, typed.Path.Links().Container())
	d.linkless = typed.Of(editor.Done())
	for link := range d.Links().All() {
		for partition := range link.Partitions().All() {
			d.partitions[partition.NRP()] = append(d.partitions[partition.NRP()], link.Name())
		}
	}
	for record := range d.Lines().All() {
		d.add(identify(record))
	}
	return d
}

// identify reads only what locates a line's entries, so that a damaged record still owns them.
func identify(record typed.Line) *lines.Parameters {
	c := record.Config()
	return &lines.Parameters{
		Name: record.Name(), ID: lines.ID(c.ID().Get()), Version: c.Version().Get(), NRP: c.NRP().Get(),
		From: c.From().Get(), FromAddress: c.FromAddress().Get(), ToAddress: c.ToAddress().Get(),
	}
}

func (d *division) add(p *lines.Parameters) {
	h := &holding{Parameters: p, record: d.Lines().Entry(p.Name), entries: p.Held(d.linkless), links: d.partitions[p.NRP]}
	for _, link := range h.links {
		h.entries = append(h.entries, lines.Entry{Kind: lines.KindPartition, Path: p.PartitionPath(link).Tree(), Name: "partition on " + link})
	}
	d.holdings = append(d.holdings, h)
	d.byName[p.Name] = h
}

// divideFile also finds the entries of running lines that a file has without their records.
func divideFile(file tree.Node, running *division) *division {
	d := divide(file)
	for _, h := range running.holdings {
		if d.byName[h.Name] == nil && h.OwnsNRP(d.Root) {
			d.add(h.Parameters)
		}
	}
	return d
}

// own returns the operator's part.
func (d *division) own() tree.Node {
	editor := tree.Edit(d.Tree())
	remove(editor, typed.Path.Lines().Container())
	remove(editor, typed.Path.Drain().Tree())
	for _, e := range d.entries() {
		remove(editor, e.Path)
	}
	return editor.Done()
}

// entries yields the entries of all lines, but for their records.
func (d *division) entries() iter.Seq2[*holding, lines.Entry] {
	return func(yield func(*holding, lines.Entry) bool) {
		for _, h := range d.holdings {
			for _, e := range h.entries {
				if e.Kind != lines.KindRecord && !yield(h, e) {
					return
				}
			}
		}
	}
}

// remove and put cannot fail: each path is of configuration, and each node comes from the same path.
func remove(e *tree.Editor, at tree.Path) { _ = e.Delete(at) }

func put(e *tree.Editor, at tree.Path, from tree.Node) {
	if n := from.Get(at); n.Exists() {
		_ = e.Replace(at, n)
	} else {
		remove(e, at)
	}
}

// Without returns the operator's part of a configuration: all but the lines, their
// entries and the drain marks.
func Without(config tree.Node) tree.Node { return divide(config).own() }

// FileWithout is [Without] for a file, which may have a running line's entries without its record.
func FileWithout(running, file tree.Node) tree.Node { return divideFile(file, divide(running)).own() }

// Export is [Without], but stays a valid file: it keeps a line's NRP and
// partitions if an entry of the operator's refers to that NRP.
func Export(config tree.Node) tree.Node {
	d := divide(config)
	own := d.own()
	used := references(typed.Of(own))
	editor := tree.Edit(own)
	for h, e := range d.entries() {
		if e.Shared() && len(used[h.NRP]) > 0 {
			put(editor, e.Path, config)
		}
	}
	return editor.Done()
}

// references returns the leaves of SIDs, policies and bindings that name each NRP.
func references(root typed.Root) map[nrp.ID][]tree.Path {
	found := map[nrp.ID][]tree.Path{}
	add := func(at typed.PathToLeaf[nrp.ID]) {
		if id := at.In(root.Tree()); id.Exists() {
			found[id.Get()] = append(found[id.Get()], at.Tree())
		}
	}
	for sid := range root.SRv6().SIDs().All() {
		add(typed.Path.SRv6().SIDs().Entry(sid.Name()).Config().NRP())
	}
	for policy := range root.Policies().All() {
		at := typed.Path.Policies().Entry(policy.Color(), policy.Endpoint())
		for path := range policy.CandidatePaths().All() {
			add(at.CandidatePaths().Entry(path.Discriminator()).Config().NRP())
		}
	}
	for binding := range root.Pathd().Bindings().All() {
		at := typed.Path.Pathd().Bindings().Entry(binding.Color(), binding.Endpoint())
		add(at.Config().NRP())
		for path := range binding.CandidatePaths().All() {
			add(at.CandidatePaths().Entry(path.Preference()).Config().NRP())
		}
	}
	return found
}

// Absent returns the names of the lines that one configuration has and another
// lacks. A new creation under the same name is another line.
func Absent(in, notIn tree.Node) (names []string) {
	for record := range typed.Of(in).Lines().All() {
		other := typed.Of(notIn).Lines().Entry(record.Name())
		if !other.Exists() || !identify(record).SameCreation(identify(other)) {
			names = append(names, record.Name())
		}
	}
	return names
}

// SameLines reports whether other has the entries of config's lines as they are,
// the operator's leaves included.
func SameLines(config, other tree.Node) bool {
	for _, e := range divide(config).entries() {
		if !tree.Equal(config.Get(e.Path), other.Get(e.Path)) {
			return false
		}
	}
	return true
}

// Holder is [lines.Record.Holder] for the node that has a configuration. While
// the locator is not known, the line's SIDs on the node tell.
func Holder(r *lines.Record, root typed.Root, locator netip.Prefix) string {
	settings := root.SRv6().Config()
	if settings.Prefix().Exists() {
		locator = settings.Prefix().Get()
	}
	if node := r.Holder(settings.SourceAddress().Get(), locator); node != "" {
		return node
	}
	for _, name := range r.SIDNames() {
		address := root.SRv6().SIDs().Entry(name).Config().Address()
		for _, hop := range slices.Concat(r.Hops, r.Backup, lines.Reversed(r.Hops), lines.Reversed(r.Backup)) {
			if address.Exists() && address.Get() == hop.SID {
				return hop.Node
			}
		}
	}
	return ""
}

func (h *holding) sids(root typed.Root) (sids []typed.SRv6SID) {
	for _, e := range h.entries {
		if e.Kind == lines.KindSID {
			sids = append(sids, root.SRv6().SIDs().Entry(e.Path[len(e.Path)-1].Keys[0].String()))
		}
	}
	return sids
}

func (h *holding) policies(root typed.Root) (policies []typed.Policy) {
	for _, endpoint := range []netip.Addr{h.ToAddress, h.FromAddress} {
		if policy := h.PolicyPath(endpoint).In(root.Tree()); policy.Config().Name().Get() == h.Name {
			policies = append(policies, policy)
		}
	}
	return policies
}
