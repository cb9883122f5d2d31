package line

import (
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// This file says what each stage of a change does on a node. It does no I/O.

// A stage fills in one node's edit. lease is how long others must leave the change alone.
type stage func(c *change, e *edit, lease time.Duration)

// edits returns each node's edit for a stage. An edit may be empty.
func (c *change) edits(fill stage, holdings []*holding, lease time.Duration) ([]*edit, error) {
	var all []*edit
	for _, h := range holdings {
		record, taken := h.record(c.line())
		e := &edit{holding: h, record: record}
		switch {
		case taken && !c.tidies && c.isOnPath(h.node.Name):
			return nil, &ConflictError{Node: h.node.Name, Entry: "another line called " + c.target.Name}
		case record != nil && !slices.Contains(record.Nodes(), h.node.Name) && c.mayBeOnPath(h.node.Name):
			// The inventory has renamed the node, so its entries cannot be matched with the line's hops.
			if c.isOnPath(h.node.Name) {
				return nil, fmt.Errorf("line %s knows %s by another name; give it that name in the inventory", record.Name, h.node.Name)
			}
		case !taken && (record != nil || !c.tidies):
			fill(c, e, lease)
		}
		if e.err != nil {
			return nil, e.err
		}
		all = append(all, e)
	}
	return all, nil
}

func (c *change) isOnPath(node string) bool {
	return c.target != nil && slices.Contains(c.target.Nodes(), node)
}

// mayBeOnPath is also true if the target passes a node that the inventory does not list.
func (c *change) mayBeOnPath(node string) bool {
	unlisted := func(name string) bool { return c.net.Node(name) == nil }
	return c.isOnPath(node) || c.target != nil && slices.ContainsFunc(c.target.Nodes(), unlisted)
}

// entriesOf returns what a version of the line needs on a node. The version may be nil.
func entriesOf(l *lines.Line, node string) []lines.Entry {
	if l == nil || !slices.Contains(l.Nodes(), node) {
		return nil
	}
	return l.Entries(node)
}

func (c *change) baseLine() *lines.Line {
	if c.base == nil {
		return nil
	}
	return c.base.Line
}

// reserve adds the target's partitions and SIDs beside those in use. It takes nothing away.
func reserve(c *change, e *edit, lease time.Duration) {
	node := e.node.Name
	if !c.isOnPath(node) {
		return
	}
	owned := c.target.OwnsNRP(typed.Of(e.root))
	for _, entry := range c.target.Entries(node) {
		have := e.root.Get(entry.Path)
		_, inUse := entryAt(entriesOf(c.baseLine(), node), entry.Path)
		switch {
		case have.Exists() && !owned:
			e.err = &ConflictError{Node: node, Entry: entry.Name}
			return
		case entry.Kind == lines.KindPolicy:
		case !have.Exists():
			e.add(entry)
		case entry.Kind == lines.KindPartition:
			if bandwidthOf(e, entry) < c.target.Bandwidth {
				e.correct(entry)
			}
		// A SID in use that the operator has changed stays so.
		case c.restores || entry.Kind == lines.KindSID && !inUse:
			e.correct(entry)
		}
	}
	switch {
	case e.record == nil && c.keepsLine():
		e.writeRecord(c.target, typed.LineStageChanging, lease)
	case e.record == nil || e.record.Stage == typed.LineStageProposed && !e.empty():
		e.writeRecord(c.target, typed.LineStageProposed, lease)
	case !e.empty():
		e.writeRecord(e.record.Line, typed.LineStageChanging, lease)
	}
}

// switchOver makes the ends steer as the target says, and gives them its record.
// For a line that is to go, it also marks the other nodes' records.
func switchOver(c *change, e *edit, lease time.Duration) {
	l, node := c.line(), e.node.Name
	isEnd := node == l.From || node == l.To
	if c.target != nil && !isEnd {
		return
	}
	wanted := entriesOf(c.target, node)
	for _, held := range l.Held(typed.Of(e.root)) {
		if _, ok := entryAt(wanted, held.Path); !ok && held.Kind == lines.KindPolicy {
			e.remove(held)
		}
	}
	for _, entry := range wanted {
		if entry.Kind == lines.KindPolicy {
			e.steer(entry, c.restores)
		}
	}
	switch {
	case c.target != nil:
		if !e.empty() || !e.has(c.target) || e.record.Stage == typed.LineStageProposed {
			e.writeRecord(c.target, typed.LineStageChanging, lease)
		}
	case e.record != nil && e.record.Stage != typed.LineStageDeleted && c.base.fate != abandoned:
		e.writeRecord(e.record.Line, typed.LineStageDeleted, lease)
	}
}

// release removes what the target does not need, and ends the change on the node.
func release(c *change, e *edit, _ time.Duration) {
	node := e.node.Name
	wanted := entriesOf(c.target, node)
	for _, held := range c.line().Held(typed.Of(e.root)) {
		entry, ok := entryAt(wanted, held.Path)
		switch {
		case held.Kind == lines.KindRecord && c.isOnPath(node):
		case !ok:
			e.remove(held)
		case held.Kind == lines.KindPartition && bandwidthOf(e, entry) > c.target.Bandwidth && c.resizes(e):
			e.correct(entry)
		}
	}
	if c.isOnPath(node) && e.record != nil && (!e.has(c.target) || e.record.Stage != "") {
		e.writeRecord(c.target, "", 0)
	}
}

// resizes reports whether a guarantee above the target's is left from a resize. Otherwise
// the operator has raised it, and it stays.
func (c *change) resizes(e *edit) bool {
	if c.base == nil || e.record == nil {
		return false
	}
	interrupted := c.keepsLine() && (e.record.Stage != "" || c.restores && e.node.OldRelease != nil)
	return interrupted || c.base.Bandwidth != c.target.Bandwidth || e.record.Bandwidth != c.target.Bandwidth
}

// has reports whether the node's record is a version of the line.
func (e *edit) has(l *lines.Line) bool {
	if e.node.OldRelease != nil {
		l = l.InRelease01()
	}
	return e.record != nil && reflect.DeepEqual(e.record.Line, l)
}

func (e *edit) writeRecord(l *lines.Line, stage typed.LineStage, lease time.Duration) {
	record := lines.Record{Line: l, Stage: stage}
	if stage != "" {
		record.Expires = e.readAt.Add(lease)
	}
	if l.ID != "" {
		record.Node = e.node.Name
	}
	if e.node.OldRelease != nil {
		if e.has(l) {
			return
		}
		record = lines.Record{Line: l.InRelease01()}
	}
	e.put(record.Entry())
}
