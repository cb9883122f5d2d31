package ownership

import (
	"slices"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// merger joins the operator's part of a wanted configuration to the running lines.
type merger struct {
	running, wanted *division
	// own is the operator's part of wanted.
	own  typed.Root
	errs tree.Errors
}

func newMerger(running, wanted tree.Node) *merger {
	m := &merger{running: divide(running)}
	m.wanted = divideFile(wanted, m.running)
	m.own = typed.Of(m.wanted.own())
	return m
}

// MergeFile returns a file's configuration with the running lines and drain marks
// in place of its own. It refuses a file that edits a line, would harm one or has
// the remains of one, with tree.Errors. The result has yet to pass the model's checks.
func MergeFile(running, file tree.Node, past Past) (tree.Node, error) {
	m := newMerger(running, file)
	m.checkEdits()
	m.checkRemains(past)
	return m.merge()
}

// MergeRevision is [MergeFile] for an earlier revision, in which no difference is an edit.
// The operator's leaves on an entry that the revision lacks were set later, so they go.
func MergeRevision(running, revision tree.Node) (tree.Node, error) {
	return newMerger(withoutOperatorLeaves(running), revision).merge()
}

func withoutOperatorLeaves(config tree.Node) tree.Node {
	editor, empty := tree.Edit(config), yang.Schema().Empty()
	for _, e := range divide(config).entries() {
		if !e.Shared() {
			continue
		}
		tree.Diff(config.Get(e.Path), empty.Get(e.Path), func(at tree.Path, leaf, _ tree.Node) bool {
			if isOperatorLeaf(leaf.Schema()) && !repeatsKey(leaf.Schema()) {
				remove(editor, slices.Concat(e.Path, at))
			}
			return true
		})
	}
	return editor.Done()
}

func (m *merger) merge() (tree.Node, error) {
	m.checkCollisions()
	m.checkReferences()
	m.checkNeeds()
	if len(m.errs) > 0 {
		return tree.Node{}, m.errs
	}
	running := m.running.Tree()
	editor := tree.Edit(m.own.Tree())
	put(editor, typed.Path.Lines().Container(), running)
	put(editor, typed.Path.Drain().Tree(), running)
	for _, e := range m.running.entries() {
		put(editor, e.Path, running)
	}
	for h, e := range m.wanted.entries() {
		if live := m.running.byName[h.Name]; e.Shared() && live != nil && live.NRP == h.NRP && editor.Has(e.Path) {
			m.takeOperatorLeaves(editor, e.Path)
		}
	}
	merged := editor.Done()
	m.checkCapacity(typed.Of(merged))
	return merged, m.errs.Err()
}

func (m *merger) takeOperatorLeaves(editor *tree.Editor, entry tree.Path) {
	tree.Diff(m.running.Tree().Get(entry), m.wanted.Tree().Get(entry), func(at tree.Path, _, leaf tree.Node) bool {
		if isOperatorLeaf(leaf.Schema()) {
			put(editor, slices.Concat(entry, at), m.wanted.Tree())
		}
		return true
	})
}

// isOperatorLeaf reports whether a node of a shared entry is a leaf that no line sets.
func isOperatorLeaf(s *tree.Schema) bool {
	name, partition := typed.Path.NRPs().Any().Config().Name(), typed.Path.Links().Any().Partitions().Any().Config()
	return s.IsLeaf() && s != name.Schema() && s != partition.Bandwidth().Schema()
}

// repeatsKey reports whether a leaf of a shared entry is its key, or the copy of that under config.
func repeatsKey(s *tree.Schema) bool {
	id, partition := typed.Path.NRPs().Any().Config().ID(), typed.Path.Links().Any().Partitions().Any().Config()
	return s.IsKey() || s == id.Schema() || s == partition.NRP().Schema()
}

// checkCollisions refuses the operator's entries that take what a line has.
func (m *merger) checkCollisions() {
	for h, e := range m.running.entries() {
		// A partition collides only if its NRP does, and one error is enough.
		if e.Kind != lines.KindPartition && m.own.Tree().Get(e.Path).Exists() {
			m.errs.Add(e.Path, "%s belongs to line %s; give this entry another %s", e.Name, h.Name, keyNames[e.Kind])
		}
	}
	// These map the text of a SID's address, or of a steered prefix, to its line.
	addresses, steered := map[tree.Value]string{}, map[tree.Value]string{}
	for _, h := range m.running.holdings {
		for _, sid := range h.sids(m.running.Root) {
			addresses[sid.Config().Address().Tree().Value()] = h.Name
		}
		for _, policy := range h.policies(m.running.Root) {
			for _, prefix := range policy.Config().Steer().Tree().Values() {
				steered[prefix] = h.Name
			}
		}
	}
	for sid := range m.own.SRv6().SIDs().All() {
		address := sid.Config().Address()
		if line, taken := addresses[address.Tree().Value()]; taken && address.Exists() {
			m.refuse(typed.Path.SRv6().SIDs().Entry(sid.Name()).Config().Address(), "%s is a SID of line %s; choose another address", address, line)
		}
	}
	for policy := range m.own.Policies().All() {
		for _, prefix := range policy.Config().Steer().Tree().Values() {
			if line, taken := steered[prefix]; taken {
				m.refuse(typed.Path.Policies().Entry(policy.Color(), policy.Endpoint()).Config().Steer(),
					"%s is steered into line %[2]s; to release it, use nrpctl line update %[2]s", prefix, line)
			}
		}
	}
}

var keyNames = map[lines.Kind]string{lines.KindNRP: "ID", lines.KindSID: "name", lines.KindPolicy: "color"}

// checkReferences refuses the operator's entries that use the NRP of a line that is
// gone. If another line has that ID now, they would put their traffic into its queues.
func (m *merger) checkReferences() {
	used := references(m.own)
	var kept set.Set[nrp.ID]
	for _, live := range m.running.holdings {
		kept.Add(live.NRP)
	}
	for _, h := range m.wanted.holdings {
		if live := m.running.byName[h.Name]; live != nil && live.SameCreation(h.Parameters) {
			continue
		}
		for _, at := range used[h.NRP] {
			if !kept.Has(h.NRP) || !tree.Equal(m.running.Tree().Get(at), m.own.Tree().Get(at)) {
				m.errs.Add(at, "NRP %d is that of line %s, which this router no longer has; remove this entry, or give it an NRP of its own", h.NRP, h.Name)
			}
		}
	}
}

func (m *merger) refuse(at typed.AnyPath, format string, args ...any) {
	m.errs.Add(at.Tree(), format, args...)
}
