package fleet

import (
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// WrongRouterError means that a node's target leads to another router than the inventory means.
type WrongRouterError struct{ Evidence string }

func (e *WrongRouterError) Error() string {
	return "its target in the inventory seems to lead to another router: " + e.Evidence
}

// identity is what a router says of itself.
type identity struct {
	// name is the configured name, or else the host's.
	name       string
	configured bool
	started    time.Time
	// pinned is the router address that the inventory expects. It may be invalid.
	pinned netip.Addr
}

// checkIdentities treats each node that is clearly another router as unreachable, so
// that nothing is written to it. It leaves the weaker signs in Doubts.
func (v *View) checkIdentities() {
	answering := slices.DeleteFunc(slices.Clone(v.Nodes), func(n *Node) bool { return n.Err != nil })
	claims := map[string]int{}
	for _, n := range answering {
		claims[n.identity.name]++
	}
	for _, n := range answering {
		if n.Err != nil {
			continue
		}
		evidence, seems := v.evidenceAgainst(n, claims)
		v.reject(n, evidence)
		if other := v.Node(seems); other != nil && !other.provesItsName() {
			v.reject(other, "the router of that name answers as "+n.Name)
		}
	}
	type process struct {
		name    string
		started int64
	}
	processes, locators := map[process]*Node{}, map[netip.Prefix]*Node{}
	for _, n := range answering {
		if n.Err != nil {
			continue
		}
		key := process{n.identity.name, n.identity.started.UnixNano()}
		if first := processes[key]; first != nil && !n.identity.started.IsZero() && first.Locator == n.Locator {
			// The one that is right cannot be told from the other.
			v.reject(first, "the same daemon answers as "+n.Name)
			v.reject(n, "the same daemon answers as "+first.Name)
			continue
		}
		processes[key] = n
		if first := locators[n.Locator]; first != nil && n.Locator.IsValid() {
			v.Doubts = append(v.Doubts, fmt.Sprintf("%s and %s both have the locator %s; each router needs its own", first.Name, n.Name, n.Locator))
		}
		locators[n.Locator] = n
	}
}

func (n *Node) provesItsName() bool {
	return slices.Contains(n.Lines.Names, n.Name) || n.identity.name == n.Name || n.identity.pinned.IsValid()
}

func (v *View) reject(n *Node, evidence string) {
	if evidence != "" && n.Err == nil {
		*n = Node{Name: n.Name, Err: &NodeError{n.Name, &WrongRouterError{evidence}}}
	}
}

// evidenceAgainst takes how many routers claim each name. Routers in namespaces of one host all have its name.
// It also returns the node that n seems to be, if that is known.
func (v *View) evidenceAgainst(n *Node, claims map[string]int) (evidence, seems string) {
	if pinned := n.identity.pinned; pinned.IsValid() && pinned != n.Address && pinned != n.RouterAddress {
		return fmt.Sprintf("that does not have the router-address %s", pinned), ""
	}
	for _, name := range n.Lines.Names {
		switch {
		case name == n.Name:
		case v.Node(name) != nil && !slices.Contains(n.Lines.Names, n.Name):
			return "the lines there call it " + name, name
		default:
			v.Doubts = append(v.Doubts, fmt.Sprintf("the lines on %s call it %s; check its name and its target in the inventory", n.Name, name))
		}
	}
	switch name := n.identity.name; {
	case name == n.Name || n.identity.pinned.IsValid():
	case v.Node(name) != nil && (claims[name] == 1 || n.identity.configured):
		return "that calls itself " + name, name
	case n.identity.configured:
		v.Doubts = append(v.Doubts, fmt.Sprintf("%s calls itself %s; if that is right, give its router-address in the inventory", n.Name, name))
	}
	return "", ""
}
