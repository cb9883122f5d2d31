package line

import (
	"context"
	"maps"
	"slices"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/lines/index"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// A network is a view of the nodes, with the lines that discovery asked for.
type network struct {
	*fleet.View
	// creations are by name. Those in force come first.
	creations map[string][]*creation
}

// recordPaths cover the records of the lines at a path, which may have a wildcard.
func recordPaths(at typed.PathToLine) []tree.Path {
	return typed.Trees(at.Config(), at.Hops().Any().Config(), at.BackupHops().Any().Config())
}

// discoverLine reads the records of one name. Its cost does not depend on the number of lines.
func (op *operation) discoverLine(ctx context.Context, name string) (*network, error) {
	return op.discover(ctx, recordPaths(typed.Path.Lines().Entry(name)))
}

// discoverAll reads every record, and some more paths.
func (op *operation) discoverAll(ctx context.Context, more ...tree.Path) (*network, error) {
	return op.discover(ctx, append(recordPaths(typed.Path.Lines().Any()), more...))
}

// discover asks every node of the inventory. It fails only if none answers.
func (op *operation) discover(ctx context.Context, paths []tree.Path) (*network, error) {
	view, err := op.nodes.Discover(ctx, paths, op.Progress)
	if err != nil {
		return nil, err
	}
	for _, name := range view.Unreachable() {
		op.notef("going on without %v", view.Node(name).Err)
	}
	for _, doubt := range view.Doubts {
		op.notef("%s", doubt)
	}
	op.assumed.apply(view)
	net := &network{View: view, creations: map[string][]*creation{}}
	copies := map[string][]copyOfRecord{}
	for _, n := range view.Nodes {
		for entry := range n.Root.Lines().All() {
			record, err := lines.Read(entry)
			if err != nil {
				op.notef("%s: %v", n.Name, err)
				continue
			}
			copies[record.Name] = append(copies[record.Name], copyOfRecord{record, n.Name, n.Time})
		}
	}
	for name, all := range copies {
		net.creations[name] = group(all)
	}
	if err := op.findDeleted(ctx, net); err != nil {
		return nil, err
	}
	for _, all := range net.creations {
		findReplaced(all)
		sortCreations(all)
	}
	return net, nil
}

// findDeleted asks the nodes about each line that one of its own nodes lacks, as it
// may have been deleted while the others were away.
func (op *operation) findDeleted(ctx context.Context, net *network) error {
	doubted := map[index.Creation]*creation{}
	for c := range net.all {
		if c.fate == inForce && len(net.lacking(c)) > 0 {
			doubted[index.CreationOf(c.Line)] = c
		}
	}
	for some := range slices.Chunk(slices.Collect(maps.Keys(doubted)), index.MaxItems) {
		answers, err := fleet.AskAll(ctx, op.nodes, net.View, func(ctx context.Context, n *fleet.Node) ([]index.Creation, error) {
			return n.Index.Deleted(ctx, some)
		})
		if err != nil {
			return err
		}
		for _, id := range slices.Concat(answers...) {
			if c := doubted[id]; c != nil {
				c.fate = deleted
			}
		}
	}
	return nil
}

// findReplaced judges lines that nrpctl 0.1 has deleted, which leaves no trace. A
// headend takes a name for a new line only when the old one is gone. But it may have
// been restored from a backup, so its line must also be whole, or clearly the later one.
func findReplaced(all []*creation) {
	for _, c := range all {
		replaces := func(other *creation) bool {
			whole := !slices.ContainsFunc(other.Nodes(), func(node string) bool { return other.recordOn(node) == nil })
			later := other.ID != "" && other.NRP > c.NRP
			return other != c && other.fate == inForce && other.From == c.From && other.recordOn(c.From) != nil && (whole || later)
		}
		if slices.ContainsFunc(all, replaces) {
			c.fate = deleted
		}
	}
}

// checkReachable fails unless every node of a line answers.
func (net *network) checkReachable(l *lines.Line) error {
	for _, node := range l.Nodes() {
		if _, err := net.Reachable(node); err != nil {
			return err
		}
	}
	return nil
}

// all yields every creation, by name.
func (net *network) all(yield func(*creation) bool) {
	for _, name := range slices.Sorted(maps.Keys(net.creations)) {
		for _, c := range net.creations[name] {
			if !yield(c) {
				return
			}
		}
	}
}

// lacking returns the nodes of a line that answer, and have no record of it.
func (net *network) lacking(c *creation) (nodes []string) {
	for _, name := range c.Nodes() {
		if _, err := net.Reachable(name); err == nil && c.recordOn(name) == nil {
			nodes = append(nodes, name)
		}
	}
	return nodes
}

// live returns the line of a name that is in force, or nil.
func (net *network) live(name string) *creation {
	if all := net.creations[name]; len(all) > 0 && all[0].fate == inForce {
		return all[0]
	}
	return nil
}

// find is like live, but returns a *NotFoundError instead of nil.
func (net *network) find(name string) (*creation, error) {
	if c := net.live(name); c != nil {
		return c, nil
	}
	return nil, &NotFoundError{Line: name, Unreachable: net.Unreachable()}
}

// findToChange is like find, but also needs the headend to answer and to have the line.
func (net *network) findToChange(name string) (*creation, error) {
	c, err := net.find(name)
	if err != nil {
		return nil, err
	}
	if _, err := net.Reachable(c.From); err != nil {
		return nil, err
	}
	if err := net.checkEnds(c.Line); err != nil {
		return nil, err
	}
	if c.recordOn(c.From) == nil {
		return nil, &LostError{Line: name, Headend: c.From}
	}
	return c, nil
}

// checkEnds fails if a router that answers for an end of a line, and has no record
// of it, does not have that end's address either.
func (net *network) checkEnds(l *lines.Line) error {
	for _, end := range []lines.Hop{{Node: l.From, Address: l.FromAddress}, {Node: l.To, Address: l.ToAddress}} {
		n, err := net.Reachable(end.Node)
		if err == nil && n.Address != end.Address && !l.RecordPath().In(n.Root.Tree()).Exists() {
			return &WrongEndError{Line: l.Name, Node: end.Node, Address: end.Address}
		}
	}
	return nil
}
