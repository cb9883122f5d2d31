package ownership

import (
	"slices"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// checkEdits refuses what someone has changed in a file's copy of a running line.
// A copy that is only out of date agrees with its own record.
func (m *merger) checkEdits() {
	for _, h := range m.wanted.holdings {
		live := m.running.byName[h.Name]
		if live == nil {
			continue
		}
		for _, e := range h.entries {
			switch at := m.editOf(h, live, e); {
			case at == nil:
			case h.record.Exists():
				m.errs.Add(at, "this belongs to line %s, which a file cannot change; %s", h.Name, advice(e.Kind, at, h.Name))
			default: // Without its record, an old copy cannot be told from an edit.
				m.errs.Add(at, "this differs from line %s; if the line has changed since the file was made, export the file again; "+
					"if you mean to change the line, %s", h.Name, advice(e.Kind, at, h.Name))
			}
		}
	}
}

// editOf returns the first edited leaf of an entry in the file, or nil.
func (m *merger) editOf(h, live *holding, e lines.Entry) tree.Path {
	running, file := m.running.Tree().Get(e.Path), m.wanted.Tree().Get(e.Path)
	stage := h.record.Config().Stage().Get()
	switch {
	case tree.Equal(running, file), stage == typed.LineStageDeleted:
		return nil
	case e.Kind == lines.KindRecord:
		// A proposal may be withdrawn, and its version used again.
		if h.ID == "" || h.ID != live.ID || h.Version != live.Version || stage == typed.LineStageProposed {
			return nil
		}
		return firstDifference(e.Path, running, file, isHolderLeaf)
	case e.Kind == lines.KindPolicy && stage == typed.LineStageProposed:
		return nil
	}
	implied := h.implied(e.Path)
	if stage != "" && (len(implied) == 0 || e.Kind == lines.KindPartition && h.reservesEnough(e, m.wanted.Root)) {
		return nil
	}
	shared := e.Shared() && (running.Exists() || len(implied) > 0)
	return firstDifference(e.Path, running, file, func(at tree.Path, leaf tree.Node) bool {
		agrees := func(entry tree.Node) bool { return tree.Equal(entry.Get(at), leaf) }
		return shared && isOperatorLeaf(leaf.Schema()) || slices.ContainsFunc(implied, agrees)
	})
}

// isHolderLeaf reports whether a leaf of a record may differ between copies of one version.
func isHolderLeaf(_ tree.Path, leaf tree.Node) bool {
	config := typed.Path.Lines().Any().Config()
	s := leaf.Schema()
	return s == config.Stage().Schema() || s == config.StageExpires().Schema() || s == config.Node().Schema()
}

func firstDifference(entry tree.Path, running, file tree.Node, excused func(at tree.Path, leaf tree.Node) bool) (first tree.Path) {
	tree.Diff(running, file, func(at tree.Path, _, leaf tree.Node) bool {
		if first == nil && leaf.Schema().IsLeaf() && !excused(at, leaf) {
			first = slices.Concat(entry, at)
		}
		return first == nil
	})
	return first
}

// implied returns the entry at a path as the line's record implies it. A record of
// nrpd 0.1 does not name its node, so there may be one for each.
func (h *holding) implied(at tree.Path) (found []tree.Node) {
	record, err := lines.Read(h.record)
	if err != nil {
		return nil
	}
	for _, node := range record.Nodes() {
		if record.Node != "" && record.Node != node {
			continue
		}
		for _, e := range record.Entries(node) {
			if !slices.EqualFunc(e.Path, at, sameStep) {
				continue
			}
			if config, err := e.Config(); err == nil {
				found = append(found, config)
			}
		}
	}
	return found
}

func sameStep(a, b tree.Step) bool { return a.Schema == b.Schema && slices.Equal(a.Keys, b.Keys) }

func (h *holding) reservesEnough(partition lines.Entry, root typed.Root) bool {
	reserved := h.PartitionPath(linkOf(partition.Path)).Config().Bandwidth().In(root.Tree())
	return reserved.Get() >= h.record.Config().Bandwidth().Get()
}

// advice names the command that makes the change which an edit asks for.
func advice(kind lines.Kind, at tree.Path, line string) string {
	command := "move"
	switch leaf := at[len(at)-1].Schema.Name; {
	case leaf == "bandwidth":
		command = "resize"
	case slices.Contains([]string{"steer", "return-steer", "drop-upon-invalid", "drop-when-down", "description"}, leaf):
		command = "update"
	case kind == lines.KindNRP, kind == lines.KindRecord && slices.Contains([]string{"nrp", "from", "from-address", "to", "to-address"}, leaf):
		return "that takes nrpctl line delete " + line + " and nrpctl line create"
	}
	return "use nrpctl line " + command + " " + line
}
