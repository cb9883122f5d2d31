package line

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/line/txn"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// A holding is what one node has of a line at one revision.
type holding struct {
	node     *fleet.Node
	root     tree.Node
	revision uint64
	pending  fleet.PendingCommit
	// readAt is by the node's clock.
	readAt time.Time
}

func holdingOf(n *fleet.Node, root tree.Node, readAt time.Time) *holding {
	system := typed.Of(root).System()
	pending := system.PendingCommit().State()
	return &holding{n, root, system.State().Revision().Get(), fleet.PendingCommit{ID: pending.ID().Get(), User: pending.User().Get()}, readAt}
}

// entryPaths cover the configuration of some lines' entries. The arguments may have wildcards.
func entryPaths(nrp typed.PathToNRP, partition typed.PathToLinkPartition, sids []typed.PathToSRv6SID, policies ...typed.PathToPolicy) []tree.Path {
	paths := typed.Trees(nrp.Config(), partition.Config())
	for _, sid := range sids {
		paths = append(paths, typed.Trees(sid.Config(), sid.Adjacencies().Any().Config())...)
	}
	for _, policy := range policies {
		candidate := policy.CandidatePaths().Any()
		paths = append(paths, typed.Trees(policy.Config(), policy.State().Installed(), candidate.Config(), candidate.SegmentLists().Any().Config())...)
	}
	return paths
}

func sidPaths(l *lines.Line) (sids []typed.PathToSRv6SID) {
	for _, name := range l.SIDNames() {
		sids = append(sids, typed.Path.SRv6().SIDs().Entry(name))
	}
	return sids
}

// holdingPaths cover a holding. They have no counters, which cost the node more.
func holdingPaths(l *lines.Line) []tree.Path {
	return slices.Concat(
		typed.Trees(typed.Path.System().State().Revision(), typed.Path.System().PendingCommit()),
		recordPaths(l.RecordPath()),
		entryPaths(l.NRPPath(), typed.Path.Links().Any().Partitions().Entry(l.NRP), sidPaths(l), l.PolicyPath(l.ToAddress), l.PolicyPath(l.FromAddress)),
	)
}

// readHoldings returns the holdings of the change's nodes that answer, in their order.
func (op *operation) readHoldings(ctx context.Context, c *change) (all []*holding, err error) {
	var reachable []string
	for _, name := range c.nodes() {
		if _, err := c.net.Reachable(name); err == nil {
			reachable = append(reachable, name)
		} else if c.needs(name) {
			return nil, err
		}
	}
	replies := op.nodes.ReadAll(ctx, reachable, holdingPaths(c.line())...)
	for _, name := range reachable {
		switch reply := replies[name]; {
		case reply.Err == nil:
			all = append(all, holdingOf(c.net.Node(name), reply.Root, reply.Time))
		case c.needs(name) || ctx.Err() != nil:
			return nil, reply.Err
		default:
			op.notef("going on without %v", reply.Err)
		}
	}
	return all, nil
}

// record returns the node's record of a line, or nil. taken is set if the node has
// another line of that name.
func (h *holding) record(l *lines.Line) (record *lines.Record, taken bool) {
	entry := l.RecordPath().In(h.root)
	if !entry.Exists() {
		return nil, false
	}
	record, err := lines.Read(entry)
	if err != nil {
		// A damaged record is as good as none, and may be replaced.
		return nil, entry.Config().NRP().Get() != l.NRP
	}
	if !record.SameCreation(&l.Parameters) {
		return nil, true
	}
	return record, false
}

// checkIdle returns a *txn.BusyError if another change's pending commit locks the
// node. It is no use to wait for one of the change's own.
func (h *holding) checkIdle(c *change) error {
	if h.pending.ID != "" && h.pending.ID == c.id {
		return fmt.Errorf("%s has not confirmed the last step", h.node.Name)
	}
	return checkIdle(h.node.Name, h.pending)
}

func checkIdle(node string, pending fleet.PendingCommit) error {
	if pending.ID == "" {
		return nil
	}
	return &txn.BusyError{Cause: fmt.Errorf("%s: commit %q by %s waits to be confirmed", node, pending.ID, pending.User)}
}

// inForceIn returns the version of a line that is in force by some holdings, or nil.
func inForceIn(holdings []*holding, l *lines.Line) *lines.Line {
	var found creation
	for _, h := range holdings {
		if record, _ := h.record(l); record != nil {
			found.copies = append(found.copies, copyOfRecord{record, h.node.Name, h.readAt})
		}
	}
	if len(found.copies) == 0 {
		return nil
	}
	found.judge()
	if found.fate != inForce {
		return nil
	}
	return found.Line
}

// checkInForce returns errOvertaken unless the holdings have a version in force. It may be nil.
func checkInForce(holdings []*holding, c *change, version *lines.Line) error {
	if !reflect.DeepEqual(inForceIn(holdings, c.line()), version) {
		return errOvertaken
	}
	return nil
}

// checkEndsInStep returns a *txn.BusyError if an end still steers into an earlier
// version. A third version would take the names of that one's SIDs.
func (c *change) checkEndsInStep(holdings []*holding) error {
	if c.base == nil || c.target == nil || c.keepsLine() {
		return nil
	}
	for _, h := range holdings {
		if record, _ := h.record(c.target); record != nil && c.steers(h.node.Name) && !sameTraffic(record.Line, c.base.Line) {
			return &txn.BusyError{Cause: fmt.Errorf("%s has not finished the last change to line %s", h.node.Name, record.Name)}
		}
	}
	return nil
}
