package lines

import (
	"errors"
	"fmt"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// Kind is the list that an entry is in.
type Kind uint8

// The kinds.
const (
	KindRecord Kind = iota
	KindNRP
	KindPartition
	KindSID
	KindPolicy
)

// An Entry is a list entry of configuration that a line has on a node.
type Entry struct {
	Kind Kind
	Path tree.Path
	// Name and Summary describe the entry to the operator.
	Name, Summary string
	// Status is nil unless the entry is installed in the data plane.
	Status *StatusPaths
	// write sets the leaves that the line needs.
	write func(*tree.Editor) error
}

// StatusPaths are the leaves in which a node reports whether an entry is installed.
type StatusPaths struct {
	Installed typed.PathToLeaf[bool]
	LastError typed.PathToLeaf[string]
}

// Shared reports whether the entry's other leaves, such as a queue limit, belong to the operator.
func (e Entry) Shared() bool { return e.Kind == KindNRP || e.Kind == KindPartition }

// Config returns the entry as the model holds it. It is not for the result of [Parameters.Held].
func (e Entry) Config() (tree.Node, error) {
	editor := tree.Edit(yang.Schema().Empty())
	if err := e.write(editor); err != nil {
		return tree.Node{}, err
	}
	return editor.Done().Get(e.Path), nil
}

// Entries returns what the line needs on one of its nodes, besides the record.
// They are in an order in which they can be added.
func (l *Line) Entries(node string) []Entry {
	all := []Entry{l.nrpEntry()}
	var policies []Entry
	for _, r := range l.Routes() {
		for i, hop := range r.Hops {
			if hop.Node == node {
				all = append(all, l.PartitionEntry(hop), l.SIDEntry(r, i))
			}
		}
		if r.Headend() == node && !r.Role.IsBackup() {
			policies = append(policies, l.PolicyEntry(r))
		}
	}
	return append(all, policies...)
}

func (l *Line) nrpEntry() Entry {
	at := l.NRPPath()
	return Entry{
		Kind: KindNRP, Path: at.Tree(), Name: fmt.Sprint("NRP ", l.NRP),
		write: func(e *tree.Editor) error { return at.Config().Name().Set(e, l.Name) },
	}
}

// PartitionEntry returns the line's partition on the link by which a hop leaves.
func (l *Line) PartitionEntry(hop Hop) Entry {
	at := l.PartitionPath(hop.Link)
	return Entry{
		Kind: KindPartition, Path: at.Tree(), Name: "partition on " + hop.Link, Summary: l.Bandwidth.String(),
		Status: &StatusPaths{at.State().Installed(), at.State().LastError()},
		write:  func(e *tree.Editor) error { return at.Config().Bandwidth().Set(e, l.Bandwidth) },
	}
}

// SIDEntry returns the SID of hop i. The last SID decapsulates (USD), so that the
// tail needs no SRv6 support in its kernel.
func (l *Line) SIDEntry(r Route, i int) Entry {
	hop := r.Hops[i]
	name := l.SIDName(r.Role, hop.RenamedSID)
	at := typed.Path.SRv6().SIDs().Entry(name)
	last := i == len(r.Hops)-1
	summary := fmt.Sprintf("%s via %s", hop.SID, hop.PeerAddress)
	if last {
		summary += ", USD"
	}
	write := func(e *tree.Editor) error {
		adjacency := at.Adjacencies().Entry(hop.Link, hop.PeerAddress).Config()
		err := errors.Join(
			at.Config().Address().Set(e, hop.SID),
			at.Config().NRP().Set(e, l.NRP),
			adjacency.Interface().Set(e, hop.Link),
			setIfAny(e, adjacency.RouterAddress(), hop.PeerRouterAddress),
		)
		if err != nil || !last {
			return err
		}
		return at.Config().Flavors().Set(e, typed.FlavorUSD)
	}
	return Entry{
		Kind: KindSID, Path: at.Tree(), Name: "SID " + name, Summary: summary, write: write,
		Status: &StatusPaths{at.State().Installed(), at.State().LastError()},
	}
}

// PolicyEntry returns the policy that holds all the routes in the direction of r.
func (l *Line) PolicyEntry(r Route) Entry {
	at := l.PolicyPath(r.Endpoint)
	write := func(e *tree.Editor) error {
		err := errors.Join(
			at.Config().Name().Set(e, l.Name),
			setList(e, at.Config().Steer(), r.Steer),
			setIfAny(e, at.Config().DropUponInvalid(), l.DropWhenDown),
		)
		for _, route := range l.Routes() {
			if route.Endpoint == r.Endpoint {
				err = errors.Join(err, l.writeCandidatePath(e, route))
			}
		}
		return err
	}
	return Entry{
		Kind: KindPolicy, Path: at.Tree(), Name: l.policyName(r.Endpoint), Summary: "steers " + Prefixes(r.Steer), write: write,
		Status: &StatusPaths{at.State().Installed(), at.State().LastError()},
	}
}

func (l *Line) writeCandidatePath(e *tree.Editor, r Route) error {
	at := l.CandidatePath(r)
	return errors.Join(
		at.Config().Name().Set(e, string(r.Role)),
		at.Config().Preference().Set(e, r.Role.preference()),
		at.Config().NRP().Set(e, l.NRP),
		at.SegmentLists().Entry(1).Config().Segments().Set(e, r.Segments()...),
		setIfAny(e, at.Config().LivenessDetection(), len(l.Backup) > 0),
	)
}
