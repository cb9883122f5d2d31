package model

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/textfile"
	"github.com/nrpd/nrpd/srv6"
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
	switch {
	case len(sections) > 1:
		return fmt.Errorf("the file may be cut off: it would delete all of %s", strings.Join(sections, ", "))
	case lost > 1 && 2*lost > had && 2*countEntries(after, yang.Schema().Empty()) < had:
		return fmt.Errorf("the file may be cut off: it would delete %d of the %d entries in force", lost, had)
	}
	last, cut := unfinishedLine(content)
	if !cut {
		return nil
	}
	if lost := firstLoss(before, after, last); lost != "" {
		return fmt.Errorf("the file may be cut off: it ends in the middle of a line, and would %s. If it is whole, end it with a line break", lost)
	}
	return nil
}

// EndsInMidLine reports whether a file that ParseFile accepts may have been cut
// off within its last line.
func EndsInMidLine(content []byte) bool {
	_, cut := unfinishedLine(content)
	return cut
}

// braced matches the start of a document that is one mapping in braces, as JSON
// is. That parses only if it is closed, and so needs no line break at its end.
var braced = regexp.MustCompile(`^(?:\s|#.*\n|%.*\n|---\s)*\{`)

func unfinishedLine(content []byte) (line string, cut bool) {
	text, err := textfile.ToUTF8(content)
	if err != nil || braced.Match(text) {
		return "", err != nil
	}
	line = string(text[bytes.LastIndexByte(text, '\n')+1:])
	return line, line != "" && line != "..." || textfile.EndsInHalfBreak(content)
}

// firstLoss says what after takes from before, or returns "". That is any entry,
// leaf or member of a leaf-list, and the end of the value that lastLine ends in.
func firstLoss(before, after tree.Node, lastLine string) (loss string) {
	tree.Diff(before, after, func(path tree.Path, was, now tree.Node) bool {
		switch kind := was.Schema().Kind; {
		case loss != "" || !was.Exists():
			return false
		case !now.Exists():
			loss = "delete " + path.String()
		case kind == tree.LeafList && !containsAll(now.Values(), was.Values()):
			loss = "delete from " + path.String()
		case kind == tree.Leaf && cutShort(was.Value(), now.Value(), lastLine):
			loss = "shorten " + path.String()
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

// cutShort reports whether a line ends in now, and now is how was begins. Units
// are decimal, so the 100 that is left of 100M begins its digits too.
func cutShort(was, now tree.Value, line string) bool {
	plain := func(text string) string {
		return strings.TrimRight(strings.ToLower(strings.ReplaceAll(text, "_", "")), " .")
	}
	return strings.HasPrefix(was.String(), now.String()) && strings.HasSuffix(plain(line), plain(now.String()))
}

// Forwarding returns all that a configuration may put into the kernel. Each
// policy has the segment lists of all its candidate paths.
func Forwarding(config tree.Node) srv6.Change {
	empty := yang.Schema().Empty()
	all := PlaneChange(empty, config)
	all.Policies = map[srv6.PolicyKey]*srv6.Policy{}
	for change := range PolicyChanges(empty, config) {
		policy := &srv6.Policy{Steer: change.Settings.Steer}
		for _, candidate := range change.Changed {
			for _, list := range candidate.Lists {
				segments := make([]netip.Addr, len(list.Segments))
				for i, segment := range list.Segments {
					segments[i], _ = segment.SID.Address()
				}
				policy.Lists = append(policy.Lists, srv6.SegmentList{Weight: list.Weight, Segments: segments})
			}
		}
		all.Policies[srv6.PolicyKey(change.Key)] = policy
	}
	return all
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
