package line

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/line/txn"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/yang/tree"
)

// Step is one node's part of a change, over all its stages.
type Step struct {
	Node string `json:"node"`
	// Actions each start with "add", "change" or "remove".
	Actions []string `json:"actions"`
}

// An edit is one node's part of one stage.
type edit struct {
	*holding
	// record is the node's record of the line before the edit, or nil.
	record *lines.Record
	change client.Change
	// actions describe the edit to the operator, but for the record.
	actions []string
	// await are the entries that the node must install.
	await []txn.Entry
	// removesSID is set if packets may still be on their way to something that the edit removes.
	removesSID bool
	err        error
}

func (e *edit) empty() bool { return e.change.Empty() }

func (e *edit) config(entry lines.Entry) tree.Node {
	config, err := entry.Config()
	e.fail(err)
	return config
}

func (e *edit) fail(err error) {
	if err != nil && e.err == nil {
		e.err = fmt.Errorf("%s: %w", e.node.Name, err)
	}
}

func (e *edit) add(entry lines.Entry) {
	e.actions = append(e.actions, withDetail("add "+entry.Name, entry.Summary))
	e.put(entry)
	e.awaitEntry(entry)
}

// correct writes an entry that the node has, if it differs.
func (e *edit) correct(entry lines.Entry) {
	want := e.config(entry)
	if e.err != nil {
		return
	}
	if found := lines.Differences(e.root.Get(entry.Path), want); len(found) > 0 {
		e.describe(entry, asChanges(found))
		e.put(entry)
	}
}

func (e *edit) describe(entry lines.Entry, changes []string) {
	e.actions = append(e.actions, "change "+entry.Name+": "+strings.Join(changes, "; "))
}

func asChanges(found []lines.Difference) (changes []string) {
	for _, d := range found {
		if d.Actual == "" {
			changes = append(changes, "add "+d.Name)
		} else {
			changes = append(changes, fmt.Sprintf("%s %s -> %s", d.Name, d.Actual, d.Wanted))
		}
	}
	return changes
}

func (e *edit) put(entry lines.Entry) {
	put := client.Put{Path: entry.Path, Node: e.config(entry)}
	if entry.Shared() {
		e.change.Update = append(e.change.Update, put)
	} else {
		e.change.Replace = append(e.change.Replace, put)
	}
}

func (e *edit) awaitEntry(entry lines.Entry) {
	if entry.Status != nil {
		e.await = append(e.await, txn.Entry{Name: entry.Name, Installed: entry.Status.Installed, LastError: entry.Status.LastError})
	}
}

func (e *edit) remove(entry lines.Entry) {
	e.change.Delete = append(e.change.Delete, entry.Path)
	e.removesSID = e.removesSID || entry.Kind == lines.KindSID
	if entry.Kind != lines.KindRecord {
		e.actions = append(e.actions, "remove "+entry.Name)
	}
}

// result returns the holding that the node would have after the edit.
func (e *edit) result() (*holding, error) {
	editor := tree.EditState(e.root)
	var err error
	for _, path := range e.change.Delete {
		err = errors.Join(err, editor.Delete(path))
	}
	for _, put := range e.change.Replace {
		err = errors.Join(err, editor.Replace(put.Path, put.Node))
	}
	for _, put := range e.change.Update {
		err = errors.Join(err, editor.Merge(put.Path, put.Node))
	}
	after := *e.holding
	after.root = editor.Done()
	return &after, err
}

// withDetail returns "text: detail", or just the text if there is no detail.
func withDetail(text, detail string) string {
	if detail == "" {
		return text
	}
	return text + ": " + detail
}

func samePath(a, b tree.Path) bool {
	return slices.EqualFunc(a, b, func(a, b tree.Step) bool { return a.Schema == b.Schema && slices.Equal(a.Keys, b.Keys) })
}

// entryAt returns the entry that has a path.
func entryAt(entries []lines.Entry, path tree.Path) (lines.Entry, bool) {
	i := slices.IndexFunc(entries, func(e lines.Entry) bool { return samePath(e.Path, path) })
	if i < 0 {
		return lines.Entry{}, false
	}
	return entries[i], true
}
