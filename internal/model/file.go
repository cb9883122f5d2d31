package model

import (
	"errors"
	"fmt"
	"strings"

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

// CheckLoss fails if the file that gave the configuration after looks cut off,
// by how much of before it would delete. A file that ends at a line break is
// still valid YAML, so only an operator can tell.
func CheckLoss(before, after tree.Node, content []byte) error {
	had, lost := countEntries(before, yang.Schema().Empty()), countEntries(before, after)
	var sections []string
	for section := range before.Children() {
		if !after.At(section.Schema()).Exists() {
			sections = append(sections, section.Schema().Name)
		}
	}
	// Either order of bytes in UTF-16 and UTF-32 leaves zeros around the last character.
	end := strings.TrimRight(string(content[max(0, len(content)-16):]), " \t\x00\x1A")
	complete := strings.LastIndexAny(end, "\n\r}") == len(end)-1
	switch {
	case len(sections) > 1:
		return fmt.Errorf("the file may be cut off: it would delete all of %s", strings.Join(sections, ", "))
	case lost > 1 && 2*lost > had && 2*countEntries(after, yang.Schema().Empty()) < had:
		return fmt.Errorf("the file may be cut off: it would delete %d of the %d entries in force", lost, had)
	case !complete && lost+len(sections) > 0:
		return errors.New("the file may be cut off: it ends in the middle of a line, and would delete configuration")
	}
	return nil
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
