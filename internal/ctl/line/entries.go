package line

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/ctl/line/txn"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// This file defines where a line's entries are in the model, and what they hold.

func (l *Line) recordPath() typed.PathToLine { return typed.Path.Lines().Entry(l.Name) }

func (l *Line) nrpPath() typed.PathToNRP { return typed.Path.NRPs().Entry(l.NRP) }

func (l *Line) sidName(role Role) string { return l.Name + "/" + string(role) }

func (l *Line) sidPath(role Role) typed.PathToSRv6SID {
	return typed.Path.SRv6().SIDs().Entry(l.sidName(role))
}

func (l *Line) partitionPath(link string) typed.PathToLinkPartition {
	return typed.Path.Links().Entry(link).Partitions().Entry(l.NRP)
}

// policyPath uses the line's NRP ID as the color.
func (l *Line) policyPath(endpoint netip.Addr) typed.PathToPolicy {
	return typed.Path.Policies().Entry(uint32(l.NRP), endpoint)
}

func (l *Line) candidatePath(r Route) typed.PathToPolicyCandidatePath {
	return l.policyPath(r.Endpoint).CandidatePaths().Entry(r.Role.discriminator())
}

// readPaths cover every entry that the line can have on a node, and the links' state.
func (l *Line) readPaths() []tree.Path {
	link := typed.Path.Links().Any()
	paths := typed.Trees(
		typed.Path.System().State().Revision(), link.State().Up(), link.State().Overhead(),
		l.recordPath(), l.nrpPath(), link.Partitions().Entry(l.NRP), l.policyPath(l.ToAddress), l.policyPath(l.FromAddress),
	)
	for _, role := range roles {
		paths = append(paths, l.sidPath(role).Tree())
	}
	return paths
}

// An entry is a list entry of configuration that a line needs on a node.
type entry struct {
	path tree.Path
	// name and summary describe the entry to the operator.
	name, summary string
	// write sets the leaves that the line needs.
	write func(*tree.Editor) error
	// shared is set if the other leaves, such as a queue limit, belong to the operator.
	shared bool
	// steers is set if the entry sends traffic into the line.
	steers bool
	// status is nil unless the entry is installed in the data plane.
	status *statusPaths
}

// statusPaths are the leaves in which a node reports whether an entry is installed.
type statusPaths struct {
	installed typed.PathToLeaf[bool]
	lastError typed.PathToLeaf[string]
}

// config returns the entry as the model holds it.
func (e entry) config() (tree.Node, error) {
	editor := tree.Edit(yang.Schema().Empty())
	if err := e.write(editor); err != nil {
		return tree.Node{}, err
	}
	return editor.Done().Get(e.path), nil
}

func (e entry) awaited() txn.Entry {
	return txn.Entry{Name: e.name, Installed: e.status.installed, LastError: e.status.lastError}
}

// entries returns all the entries that the line needs on a node.
func (l *Line) entries(node string) []entry {
	all := []entry{l.recordEntry(), l.nrpEntry()}
	var policies []entry
	for _, r := range l.Routes() {
		for i, hop := range r.Hops {
			if hop.Node == node {
				all = append(all, l.partitionEntry(hop), l.sidEntry(r, i))
			}
		}
		if r.headend() == node && !r.Role.isBackup() {
			policies = append(policies, l.policyEntry(r))
		}
	}
	return append(all, policies...)
}

func (l *Line) nrpEntry() entry {
	at := l.nrpPath()
	return entry{
		path: at.Tree(), name: fmt.Sprint("NRP ", l.NRP), shared: true,
		write: func(e *tree.Editor) error { return at.Config().Name().Set(e, l.Name) },
	}
}

func (l *Line) partitionEntry(hop Hop) entry {
	at := l.partitionPath(hop.Link)
	return entry{
		path: at.Tree(), name: "partition on " + hop.Link, summary: l.Bandwidth.String(), shared: true,
		status: &statusPaths{at.State().Installed(), at.State().LastError()},
		write:  func(e *tree.Editor) error { return at.Config().Bandwidth().Set(e, l.Bandwidth) },
	}
}

// sidEntry returns the SID of hop i. The last SID decapsulates (USD), so that the
// tail needs no SRv6 support in its kernel.
func (l *Line) sidEntry(r Route, i int) entry {
	at, hop := l.sidPath(r.Role), r.Hops[i]
	last := i == len(r.Hops)-1
	summary := fmt.Sprintf("%s via %s", hop.SID, hop.PeerAddress)
	if last {
		summary += ", USD"
	}
	write := func(e *tree.Editor) error {
		err := errors.Join(
			at.Config().Address().Set(e, hop.SID),
			at.Config().NRP().Set(e, l.NRP),
			at.Adjacencies().Entry(hop.Link, hop.PeerAddress).Config().Interface().Set(e, hop.Link),
		)
		if err != nil || !last {
			return err
		}
		return at.Config().Flavors().Set(e, typed.FlavorUSD)
	}
	return entry{
		path: at.Tree(), name: "SID " + l.sidName(r.Role), summary: summary, write: write,
		status: &statusPaths{at.State().Installed(), at.State().LastError()},
	}
}

// policyEntry returns the policy that holds all the routes in the direction of r.
func (l *Line) policyEntry(r Route) entry {
	at := l.policyPath(r.Endpoint)
	write := func(e *tree.Editor) error {
		err := errors.Join(at.Config().Name().Set(e, l.Name), setPrefixes(e, at.Config().Steer(), r.Steer))
		for _, route := range l.Routes() {
			if route.Endpoint == r.Endpoint {
				err = errors.Join(err, l.writeCandidatePath(e, route))
			}
		}
		return err
	}
	return entry{
		path: at.Tree(), name: fmt.Sprintf("policy %d to %s", l.NRP, r.Endpoint), summary: "steers " + Prefixes(r.Steer),
		write: write, steers: true,
		status: &statusPaths{at.State().Installed(), at.State().LastError()},
	}
}

func (l *Line) writeCandidatePath(e *tree.Editor, r Route) error {
	at := l.candidatePath(r)
	err := errors.Join(
		at.Config().Name().Set(e, string(r.Role)),
		at.Config().Preference().Set(e, r.Role.preference()),
		at.Config().NRP().Set(e, l.NRP),
		at.SegmentLists().Entry(1).Config().Segments().Set(e, r.segments()...),
	)
	if err != nil || len(l.Backup) == 0 {
		return err
	}
	return at.Config().LivenessDetection().Set(e, true)
}

// setPrefixes leaves the leaf-list absent if there are no prefixes.
func setPrefixes(e *tree.Editor, at typed.PathToLeafList[netip.Prefix], prefixes []netip.Prefix) error {
	if len(prefixes) == 0 {
		return nil
	}
	return at.Set(e, prefixes...)
}
