package line

import (
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/yang/tree"
)

// A preview is what all the stages of a change would do, if nothing came between.
type preview struct {
	steps []Step
	// sets are the requests that each node would get.
	sets map[string][]client.Change
	// needsGrace is set if traffic leaves a SID that is then removed.
	needsGrace bool
}

// preview runs the stages on copies of the holdings.
func (c *change) preview(holdings []*holding) (*preview, error) {
	p := &preview{steps: []Step{}, sets: map[string][]client.Change{}}
	actions := make([][]string, len(holdings))
	now := slices.Clone(holdings)
	var switched bool
	for _, fill := range []stage{reserve, switchOver, release} {
		edits, err := c.edits(fill, now, 0)
		if err != nil {
			return nil, err
		}
		for i, e := range edits {
			if e.empty() {
				continue
			}
			now[i], err = e.result()
			if err != nil {
				return nil, err
			}
			actions[i] = append(actions[i], e.actions...)
			p.sets[e.node.Name] = append(p.sets[e.node.Name], e.change)
			p.needsGrace = p.needsGrace || switched && e.removesSID && c.target != nil
		}
		switched = slices.ContainsFunc(edits, func(e *edit) bool { return len(e.actions) > 0 })
	}
	record := c.line().RecordPath()
	for i, h := range holdings {
		before, after := record.In(h.root), record.In(now[i].root)
		switch {
		case tree.Equal(before.Tree(), after.Tree()):
		case !before.Exists():
			actions[i] = slices.Insert(actions[i], 0, "add record of the line")
		case !after.Exists():
			actions[i] = append(actions[i], "remove record of the line")
		default:
			actions[i] = slices.Insert(actions[i], 0, "change record of the line")
		}
		if len(actions[i]) > 0 {
			p.steps = append(p.steps, Step{h.node.Name, actions[i]})
		}
	}
	if c.target == nil {
		slices.Reverse(p.steps)
	}
	return p, nil
}
