package line

import (
	"cmp"
	"reflect"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// maxLease is more than any change may take. A later expiry means that a clock was set back.
const maxLease = 2 * time.Hour

// A copyOfRecord is a record as it was read from one node.
type copyOfRecord struct {
	*lines.Record
	holder string
	// readAt is by the holder's clock.
	readAt time.Time
}

func (c copyOfRecord) decided() bool { return c.Stage != typed.LineStageProposed }

// leased reports whether the change that wrote the record may still be running.
func (c copyOfRecord) leased() bool {
	left := c.Expires.Sub(c.readAt)
	return c.Stage != "" && left > 0 && left < maxLease
}

// A fate is what the stored facts say of a creation.
type fate uint8

const (
	inForce fate = iota
	// abandoned means that no node has more than a proposal.
	abandoned
	deleted
)

// A creation is all that the nodes hold of one line, from its creation to its deletion.
type creation struct {
	// Line is the version in force.
	*lines.Line
	fate   fate
	copies []copyOfRecord
}

// group divides the records of one name into creations.
func group(copies []copyOfRecord) (all []*creation) {
	// A record without an ID may match several creations, and joins one that is decided.
	rank := func(c copyOfRecord) int { return 2*boolToInt(c.ID == "") + boolToInt(!c.decided()) }
	for _, c := range slices.SortedStableFunc(slices.Values(copies), func(a, b copyOfRecord) int { return rank(a) - rank(b) }) {
		i := slices.IndexFunc(all, func(known *creation) bool { return known.copies[0].SameCreation(&c.Parameters) })
		if i < 0 {
			i = len(all)
			all = append(all, &creation{})
		}
		all[i].copies = append(all[i].copies, c)
	}
	for _, c := range all {
		c.judge()
	}
	return all
}

func sortCreations(all []*creation) {
	slices.SortStableFunc(all, func(a, b *creation) int {
		return cmp.Or(cmp.Compare(a.fate, b.fate), boolToInt(a.recordOn(a.From) == nil)-boolToInt(b.recordOn(b.From) == nil))
	})
}

func boolToInt(b bool) int {
	if b {
		return 1
	}
	return 0
}

// judge finds the version in force, and the fate. The headend confirms a change
// first, so any version that a node holds as decided is decided.
func (c *creation) judge() {
	// Without an ID there are no versions, and the headend's record counts. But if a
	// node of its path has an ID, the headend has been restored from a backup.
	isLast := func(r copyOfRecord) bool {
		return !slices.ContainsFunc(c.copies, func(other copyOfRecord) bool {
			return other.ID != "" && other.decided() && slices.Contains(r.Nodes(), other.holder)
		})
	}
	rank := func(r copyOfRecord) []int64 {
		atHeadend := r.holder == r.From
		// A node of nrpd 0.1 cannot mark a record as proposed, so the headend's mark counts for it.
		return []int64{
			int64(boolToInt(atHeadend && r.decided() && r.ID == "" && isLast(r))),
			int64(boolToInt(r.decided() && r.ID != "")),
			int64(boolToInt(atHeadend && r.ID == "")),
			int64(boolToInt(r.decided())),
			int64(r.Version),
			int64(boolToInt(atHeadend)),
			int64(boolToInt(r.holder == r.To)),
		}
	}
	best := slices.MaxFunc(c.copies, func(a, b copyOfRecord) int { return slices.Compare(rank(a), rank(b)) })
	c.Line = best.Line
	switch {
	case slices.ContainsFunc(c.copies, func(r copyOfRecord) bool { return r.Stage == typed.LineStageDeleted }):
		c.fate = deleted
	case !best.decided():
		c.fate = abandoned
	}
}

// recordOn returns a node's record, or nil.
func (c *creation) recordOn(node string) *lines.Record {
	for _, r := range c.copies {
		if r.holder == node {
			return r.Record
		}
	}
	return nil
}

// changingOn returns a node on which a change to the line may still be running, or "".
func (c *creation) changingOn() string {
	for _, r := range c.copies {
		if r.leased() {
			return r.holder
		}
	}
	return ""
}

// staleOn returns a node that holds what an interrupted change has left, or "".
func (c *creation) staleOn() string {
	nodes := c.Nodes()
	for _, r := range c.copies {
		differs := !sameTraffic(r.Line, c.Line) || r.ID != "" && c.ID != "" && r.Version != c.Version
		if c.fate != inForce || r.Stage != "" || differs || !slices.Contains(nodes, r.holder) {
			return r.holder
		}
	}
	return ""
}

// sameTraffic reports whether two versions of a line steer and reserve alike.
func sameTraffic(a, b *lines.Line) bool { return reflect.DeepEqual(a.InRelease01(), b.InRelease01()) }

// steersFrom reports whether a node may be sending traffic into some version of the line.
func (c *creation) steersFrom(node string) bool {
	// Only the ends can tell whether a proposal was decided.
	twoWay := c.fate == abandoned || slices.ContainsFunc(c.copies, func(r copyOfRecord) bool { return r.TwoWay() })
	return node == c.From || node == c.To && twoWay
}
