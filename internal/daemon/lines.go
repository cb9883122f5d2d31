package daemon

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"regexp"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/lines/ownership"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// undoComment is the comment with which nrpctl 0.1 takes back a change to a line.
// It quotes the comment of that change.
var undoComment = regexp.MustCompile(`^undoing (line (?:create|resize|delete) \S+ [A-Z2-7]{8})$`)

// keepLines returns what to commit for a request that asks for wanted.
func (d *Daemon) keepLines(r gnmi.Request, wanted tree.Node) (tree.Node, error) {
	switch {
	case r.Force:
	case r.RollbackTo != nil && !d.undoesLineCommand(r):
		return d.mergeRevision(wanted)
	case r.RollbackTo == nil && r.FromFile:
		return d.mergeFile(wanted)
	}
	return wanted, nil
}

// undoesLineCommand reports whether a rollback is nrpctl 0.1 taking back its own last
// commit, and no other. That must be exact, but that release cannot ask for Force.
func (d *Daemon) undoesLineCommand(r gnmi.Request) bool {
	quoted, history := undoComment.FindStringSubmatch(r.Comment), d.store.History()
	if quoted == nil || r.IfRevision == nil || len(history) == 0 {
		return false
	}
	last := history[len(history)-1]
	return last.Comment == quoted[1] && last.Revision == *r.RollbackTo+1
}

func (d *Daemon) mergeFile(file tree.Node) (tree.Node, error) {
	merged, err := ownership.MergeFile(d.config, file, d.pastLines)
	if err != nil {
		return merged, err
	}
	return merged, d.checkLocator(merged)
}

// mergeRevision checks the result if it has other lines than the revision had,
// because that configuration was never accepted.
func (d *Daemon) mergeRevision(revision tree.Node) (tree.Node, error) {
	merged, err := ownership.MergeRevision(d.config, revision)
	if err != nil || tree.Equal(merged, revision) {
		return merged, err
	}
	if err := d.checkLocator(merged); err != nil {
		return merged, err
	}
	err = model.Check(d.config, merged)
	if err == nil {
		err = d.checkLinksOfLines(merged)
	}
	return merged, ownership.Explain(d.config, err)
}

// checkLinksOfLines lets the plane refuse a change to the links that carry lines.
// Other links can always be rolled back.
func (d *Daemon) checkLinksOfLines(after tree.Node) error {
	reserving := ownership.Reserving(after)
	c := mapping.PlaneChange(d.config, after)
	maps.DeleteFunc(c.Links, func(name string, _ *srv6.Link) bool { return len(reserving[name]) == 0 })
	maps.DeleteFunc(c.Partitions, func(key srv6.PartitionKey, _ *srv6.Partition) bool { return len(reserving[key.Link]) == 0 })
	if len(c.Links)+len(c.Partitions) == 0 {
		return nil
	}
	return withPath(d.plane.Check(srv6.Change{Links: c.Links, Partitions: c.Partitions}))
}

// checkLocator refuses another locator of FRR's, unless it covers the lines' SIDs.
// The plane would accept one that FRR lacks, and uninstall those SIDs.
func (d *Daemon) checkLocator(after tree.Node) error {
	at := typed.Path.SRv6().Config().Locator()
	name := at.In(after)
	if !name.Exists() || typed.Equal(name, at.In(d.config)) {
		return nil
	}
	uncovered, refused := errors.AsType[tree.Errors](ownership.CheckLocator(after, netip.Prefix{}))
	if !refused { // No line has a SID here.
		return nil
	}
	prefix, err := netip.Prefix{}, errors.New("nrpd runs without FRR")
	if d.frr != nil {
		prefix, err = d.awaitLocator(name.Get())
	}
	if err != nil {
		uncovered[0].Cause += fmt.Sprintf(" (%v)", err)
		return uncovered
	}
	return ownership.CheckLocator(after, prefix)
}
