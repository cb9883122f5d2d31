package line

import (
	"context"
	"crypto/rand"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/model/lines"
)

// A change takes one line from the version in force to another, or removes it.
type change struct {
	verb verb
	net  *network
	// base is nil for a new line, and target is nil for a line that is to go.
	base   *creation
	target *lines.Line
	// restores also corrects the entries that differ from the record.
	restores bool
	// tidies leaves out the nodes that have no record. They may have lost it on purpose.
	tidies bool
	// force goes on without the ends of a line that is to go.
	force bool
	// beforeSwitch, if set, can stop the change once its paths are reserved.
	beforeSwitch func(context.Context) error
	warnings     []string
	// earlier are the steps that have removed leftovers of the same name.
	earlier []Step

	// id names the commits. It is set when the change starts.
	id string
	// holdsLease is set once the reserve stage has marked records.
	holdsLease bool
	// releaseAt is when the old path is empty.
	releaseAt time.Time
}

// A verb is the kind of a change. It is part of the commit ID.
type verb string

const (
	verbCreate verb = "create"
	verbResize verb = "resize"
	verbUpdate verb = "update"
	verbMove   verb = "move"
	verbRepair verb = "repair"
	verbDelete verb = "delete"
)

var commitIDPattern = regexp.MustCompile(`^line [a-z]+ (\S+) [A-Z2-7]{8}$`)

func newCommitID(v verb, line string) string {
	return fmt.Sprintf("line %s %s %.8s", v, line, rand.Text())
}

// lineOfCommit returns the line that a pending commit changes, or "".
func lineOfCommit(id string) string {
	if match := commitIDPattern.FindStringSubmatch(id); match != nil {
		return match[1]
	}
	return ""
}

// newChange makes target the next version of a line, unless the two are the same.
// It takes the ownership of target. A line of nrpd 0.1 gets an ID with its first
// change, if all its nodes can store one.
func newChange(v verb, net *network, base *creation, target *lines.Line) (*change, error) {
	c := &change{verb: v, net: net, base: base, target: target}
	if c.keepsLine() {
		return c, nil
	}
	for _, name := range target.Nodes() {
		n, err := net.Reachable(name)
		mayBeOld := err != nil && target.ID == ""
		if err == nil && n.OldRelease != nil || mayBeOld {
			var needs string
			c.target, needs = inRelease01(target)
			switch {
			case needs == "":
				return c, nil
			case mayBeOld:
				return nil, err
			}
			return nil, n.TooOldFor(needs)
		}
	}
	if target.ID == "" {
		target.ID = lines.NewID()
	}
	target.Version++
	return c, nil
}

// inRelease01 returns the line as nrpd 0.1 can store it, and names a feature that is lost by that.
func inRelease01(l *lines.Line) (old *lines.Line, lost string) {
	renamed := func(h lines.Hop) bool { return h.RenamedSID || h.RenamedPeerSID }
	switch {
	case l.Description != "":
		lost = "--description"
	case l.DropWhenDown:
		lost = "--drop-when-down"
	case slices.ContainsFunc(slices.Concat(l.Hops, l.Backup), renamed):
		lost = "moving a line"
	}
	return l.InRelease01(), lost
}

// settling returns the change that finishes or undoes what was interrupted.
func settling(net *network, base *creation) *change {
	if base.fate == inForce {
		return &change{verb: verbRepair, net: net, base: base, target: base.Line, tidies: true}
	}
	return &change{verb: verbDelete, net: net, base: base, tidies: true}
}

// line returns the version that the change ends with, or else the one that it removes.
func (c *change) line() *lines.Line {
	if c.target != nil {
		return c.target
	}
	return c.base.Line
}

// keepsLine reports whether the change only brings nodes in step with the version in force.
func (c *change) keepsLine() bool { return c.base != nil && reflect.DeepEqual(c.base.Line, c.target) }

// nodes returns every node that the change concerns, with the headend last.
func (c *change) nodes() []string {
	l := c.line()
	all := l.Nodes()
	if c.base != nil {
		all = append(all, c.base.Nodes()...)
		for _, r := range c.base.copies {
			all = append(all, r.holder)
		}
	}
	var nodes []string
	for _, node := range all {
		if node != l.From && !slices.Contains(nodes, node) {
			nodes = append(nodes, node)
		}
	}
	return append(nodes, l.From)
}

// steers reports whether a node may be sending traffic into some version of the line.
// Nothing is released without such a node's answer.
func (c *change) steers(node string) bool {
	l := c.line()
	return node == l.From || node == l.To && l.TwoWay() || c.base != nil && c.base.steersFrom(node)
}

// needs reports whether the change must fail if a node does not answer.
func (c *change) needs(node string) bool {
	switch {
	case c.force:
		return false
	case c.steers(node):
		return true
	case c.tidies:
		return false
	case c.target == nil:
		return slices.Contains(c.base.Nodes(), node)
	case !c.isOnPath(node):
		return false
	case c.base == nil:
		return true
	}
	return !reflect.DeepEqual(reservationsOf(c.base.Line, node), reservationsOf(c.target, node))
}

// A reservation is a line's partition and SID on one hop.
type reservation struct {
	hop       lines.Hop
	bandwidth uint64
}

func reservationsOf(l *lines.Line, node string) (all []reservation) {
	for _, r := range l.Routes() {
		for _, hop := range r.Hops {
			if hop.Node == node {
				hop.PeerSID, hop.RenamedPeerSID = hop.SID, false
				all = append(all, reservation{hop, uint64(l.Bandwidth)})
			}
		}
	}
	return all
}
