// Package revision tells which revision of the YANG module brought each of its
// nodes, so that a client asks a router only for what that router has. It is not
// for use outside nrpd.
package revision

import (
	_ "embed"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/nrpd/nrpd/yang/tree"
)

// A Date is a revision of the module, such as 2026-12-21. Dates sort as strings.
type Date string

// A Revision is a date, and the first release of nrpd that served it.
type Revision struct {
	Date    Date
	Release string
}

// History holds the revision of each name that [Names] gives.
type History struct {
	// Revisions are oldest first.
	Revisions []Revision
	since     map[string]Revision
}

//go:embed history.txt
var history string

// Known returns the history of this release's module.
func Known() *History { return known() }

var known = sync.OnceValue(func() *History {
	h, err := Parse(history)
	if err != nil {
		panic("the embedded history of the YANG module is broken: " + err.Error())
	}
	return h
})

// Parse reads what [History.Text] writes.
func Parse(text string) (*History, error) {
	h := &History{since: map[string]Revision{}}
	for i, line := range strings.Split(text, "\n") {
		if err := h.addLine(line); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if len(h.Revisions) == 0 {
		return nil, errors.New("it lists no revision")
	}
	return h, nil
}

func (h *History) addLine(line string) error {
	_, listed := h.since[line]
	switch words := strings.Fields(line); {
	case len(words) == 0 || line[0] == '#':
	case len(words) == 3 && words[0] == "revision":
		if _, err := time.Parse(time.DateOnly, words[1]); err != nil {
			return err
		}
		if len(h.Revisions) > 0 && Date(words[1]) <= h.latest().Date {
			return fmt.Errorf("revision %s is out of order", words[1])
		}
		h.Revisions = append(h.Revisions, Revision{Date(words[1]), words[2]})
	case line[0] != '/' || len(h.Revisions) == 0:
		return fmt.Errorf("%q is neither a revision nor a path below one", line)
	case listed:
		return fmt.Errorf("%s is listed twice", line)
	default:
		h.since[line] = h.latest()
	}
	return nil
}

func (h *History) latest() Revision { return h.Revisions[len(h.Revisions)-1] }

// Since returns the revision that brought a name. One that is not listed is new.
func (h *History) Since(name string) Revision {
	if r, ok := h.since[name]; ok {
		return r
	}
	return h.latest()
}

// Text returns the history brought up to date with a module, whose revisions are
// oldest first. A name keeps its date, and a new one gets the latest.
func (h *History) Text(root *tree.Schema, revisions []Revision) string {
	var b strings.Builder
	b.WriteString("# The revision that brought each node and enum. \"go generate ./yang\" adds to it. Do not edit.\n")
	for i, r := range revisions {
		fmt.Fprintf(&b, "\nrevision %s %s\n", r.Date, r.Release)
		for _, name := range Names(root) {
			since, listed := h.since[name]
			if since.Date == r.Date || !listed && i == len(revisions)-1 {
				b.WriteString(name + "\n")
			}
		}
	}
	return b.String()
}

// Names returns the path of each node below s, and [EnumName] of each enum.
func Names(s *tree.Schema) []string {
	var names []string
	for _, c := range s.Children {
		names = append(names, c.String())
		if c.IsLeaf() {
			for _, enum := range c.Type.Enums {
				names = append(names, EnumName(c, enum))
			}
		}
		names = append(names, Names(c)...)
	}
	return names
}

// EnumName names one value of a leaf's enumeration.
func EnumName(leaf *tree.Schema, enum string) string { return leaf.String() + "=" + enum }
