package model

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// ParseFile reads a whole configuration in YAML or JSON, and checks it as Check
// does. The error is tree.ErrEmptyFile, or tree.Errors with names and lines.
func ParseFile(name string, content []byte) (tree.Node, error) {
	return tree.DecodeFile(yang.Schema(), name, content, func(config tree.Node) tree.Errors {
		errs, _ := errors.AsType[tree.Errors](Check(yang.Schema().Empty(), config))
		return errs
	})
}

// CheckLoss fails if a file would delete so much of before that it may be cut off.
// The file has the given content, and was parsed into after. A cut-off file can be
// valid YAML, so only an operator knows for sure.
func CheckLoss(before, after tree.Node, content []byte) error {
	had := countEntries(before, yang.Schema().Empty())
	lost := countEntries(before, after)
	var sections []string
	for section := range before.Children() {
		if !after.At(section.Schema()).Exists() {
			sections = append(sections, section.Schema().Name)
		}
	}
	switch {
	case len(sections) > 1:
		return fmt.Errorf("the file may be cut off: it would delete all of %s", strings.Join(sections, ", "))
	case lost > 1 && 2*lost > had && 2*countEntries(after, yang.Schema().Empty()) < had:
		return fmt.Errorf("the file may be cut off: it would delete %d of the %d entries in force", lost, had)
	}
	if !EndsInMidLine(content) {
		return nil
	}
	if lost := firstLoss(before, after, content); lost != "" {
		return fmt.Errorf("the file may be cut off: it ends in the middle of a line, and would %s. If the file is complete, end it with a line break", lost)
	}
	return nil
}

// firstLoss describes the first entry, leaf or leaf-list value that after deletes,
// or the first leaf that the file's last line changes. It returns "" if there is none.
func firstLoss(before, after tree.Node, content []byte) (loss string) {
	last := sync.OnceValue(func() lastLine { return readLastLine(content) })
	tree.Diff(before, after, func(path tree.Path, was, now tree.Node) bool {
		switch kind := was.Schema().Kind; {
		case loss != "" || !was.Exists():
			return false
		case !now.Exists():
			loss = "delete " + path.String()
		case kind == tree.LeafList && !containsAll(now.Values(), was.Values()):
			loss = "delete from " + path.String()
		case kind == tree.Leaf && last().sets(now):
			loss = "change " + path.String()
		}
		return loss == ""
	})
	return loss
}

func containsAll(values, wanted []tree.Value) bool {
	have := make(map[tree.Value]bool, len(values))
	for _, v := range values {
		have[v] = true
	}
	return !slices.ContainsFunc(wanted, func(v tree.Value) bool { return !have[v] })
}

// countEntries counts the entries of lists that are in one root and not in the other.
func countEntries(in, notIn tree.Node) (count int) {
	for a, b := range tree.Changes(in, notIn) {
		if !a.Exists() || a.Schema().IsLeaf() {
			continue
		}
		if in.IsList() && !b.Exists() {
			count++
		}
		count += countEntries(a, b)
	}
	return count
}
