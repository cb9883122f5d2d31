// Package line is the controller of the End.NRP draft's §3. It finds a path for a
// leased line, reserves it on each node, and steers traffic into it. It is internal
// to nrpctl.
//
// The controller stores nothing: each node of a line holds the line's record. It
// configures and reads the nodes over gNMI, and [Controller.Verify] also calls the
// headend's gRPC probe service.
//
// Every change runs through the same stages: discovery (package fleet), a plan
// (package planner chooses the paths), and a two-phase commit (package txn). A new
// kind of change needs a verb and a function that returns its plan.
package line

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/nrp"
)

// Line is a leased line. It determines all its entries on every node.
// The JSON names are those of the YANG model.
type Line struct {
	Parameters
	Hops   []Hop `json:"hops"`
	Backup []Hop `json:"backup-hops,omitempty"`
}

// Parameters describe a line without its paths.
type Parameters struct {
	Name        string         `json:"name"`
	NRP         nrp.ID         `json:"nrp"`
	From        string         `json:"from"`
	FromAddress netip.Addr     `json:"from-address"`
	To          string         `json:"to"`
	ToAddress   netip.Addr     `json:"to-address"`
	Bandwidth   nrp.Rate       `json:"bandwidth"`
	Steer       []netip.Prefix `json:"steer,omitempty"`
	// ReturnSteer makes the line bidirectional, over the same links.
	ReturnSteer []netip.Prefix `json:"return-steer,omitempty"`
}

// Hop is a link of a path, from Node to Peer.
type Hop struct {
	Node        string     `json:"node"`
	Link        string     `json:"link"`
	Address     netip.Addr `json:"address"`
	SID         netip.Addr `json:"sid"`
	Peer        string     `json:"peer"`
	PeerLink    string     `json:"peer-link"`
	PeerAddress netip.Addr `json:"peer-address"`
	PeerSID     netip.Addr `json:"peer-sid,omitzero"`
}

func (h Hop) reversed() Hop {
	return Hop{h.Peer, h.PeerLink, h.PeerAddress, h.PeerSID, h.Node, h.Link, h.Address, h.SID}
}

// Role identifies one of a line's routes. It is the suffix of the route's SID names.
type Role string

// The roles.
const (
	Main         Role = "main"
	Backup       Role = "backup"
	Return       Role = "return"
	ReturnBackup Role = "return-backup"
)

var roles = []Role{Main, Backup, Return, ReturnBackup}

func (r Role) isBackup() bool { return r == Backup || r == ReturnBackup }

// preference returns the preference of the role's candidate path.
func (r Role) preference() uint32 {
	if r.isBackup() {
		return 100
	}
	return 200
}

// discriminator returns the discriminator of the role's candidate path.
func (r Role) discriminator() uint32 {
	if r.isBackup() {
		return 2
	}
	return 1
}

// Route is one path of a line, in one direction: a candidate path.
type Route struct {
	Role     Role
	Hops     []Hop
	Endpoint netip.Addr
	Steer    []netip.Prefix
}

func (r Route) headend() string { return r.Hops[0].Node }

func (r Route) segments() []netip.Addr {
	var sids []netip.Addr
	for _, hop := range r.Hops {
		sids = append(sids, hop.SID)
	}
	return sids
}

// Routes returns the routes that the line has, in the order of the roles.
func (l *Line) Routes() []Route {
	routes := []Route{{Main, l.Hops, l.ToAddress, l.Steer}, {Backup, l.Backup, l.ToAddress, l.Steer}}
	if l.bidirectional() {
		routes = append(routes,
			Route{Return, reversed(l.Hops), l.FromAddress, l.ReturnSteer},
			Route{ReturnBackup, reversed(l.Backup), l.FromAddress, l.ReturnSteer})
	}
	return slices.DeleteFunc(routes, func(r Route) bool { return len(r.Hops) == 0 })
}

func (p *Parameters) bidirectional() bool { return len(p.ReturnSteer) > 0 }

func reversed(hops []Hop) (back []Hop) {
	for _, hop := range slices.Backward(hops) {
		back = append(back, hop.reversed())
	}
	return back
}

// nodes returns the line's nodes in the order in which they are configured: from
// the tail toward the headend, with the nodes that steer traffic last.
func (l *Line) nodes() []string {
	var transit []string
	for _, hop := range slices.Concat(reversed(l.Hops), reversed(l.Backup)) {
		if hop.Peer != l.From && hop.Peer != l.To && !slices.Contains(transit, hop.Peer) {
			transit = append(transit, hop.Peer)
		}
	}
	if l.bidirectional() {
		return append(transit, l.To, l.From)
	}
	return slices.Concat([]string{l.To}, transit, []string{l.From})
}

// Draw names the nodes of a path, as in "pe1 > p1 > pe2".
func Draw(hops []Hop) string {
	var names []string
	for i, hop := range hops {
		if i == 0 {
			names = append(names, hop.Node)
		}
		names = append(names, hop.Peer)
	}
	return strings.Join(names, " > ")
}

// Prefixes formats prefixes as a comma-separated list.
func Prefixes(prefixes []netip.Prefix) string {
	var all []string
	for _, p := range prefixes {
		all = append(all, p.String())
	}
	return strings.Join(all, ", ")
}
