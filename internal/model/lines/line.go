// Package lines says what a leased line is in the model: its record, and the
// entries that the record implies on each node. nrpctl writes them, and the daemon
// guards them. It is not for use outside nrpd.
package lines

import (
	"crypto/rand"
	"net/netip"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
)

// ID identifies one creation of a line. It is empty in the records of nrpd 0.1.
type ID string

// NewID returns an ID that no other line has.
func NewID() ID { return ID(rand.Text()[:16]) }

// Line is a leased line. It determines all its entries on every node.
// The JSON names are those of the YANG model.
type Line struct {
	Parameters
	Hops   []Hop `json:"hops"`
	Backup []Hop `json:"backup-hops,omitempty"`
}

// Parameters describe a line without its paths.
type Parameters struct {
	Name string `json:"name"`
	ID   ID     `json:"id,omitempty"`
	// Version grows with each change.
	Version     uint32         `json:"version,omitempty"`
	Description string         `json:"description,omitempty"`
	NRP         nrp.ID         `json:"nrp"`
	From        string         `json:"from"`
	FromAddress netip.Addr     `json:"from-address"`
	To          string         `json:"to"`
	ToAddress   netip.Addr     `json:"to-address"`
	Bandwidth   nrp.Rate       `json:"bandwidth"`
	Steer       []netip.Prefix `json:"steer,omitempty"`
	// ReturnSteer makes the line two-way, over the same links.
	ReturnSteer  []netip.Prefix `json:"return-steer,omitempty"`
	DropWhenDown bool           `json:"drop-when-down,omitempty"`
	Constraints
}

// Constraints are what a line's paths were chosen by. A move keeps to them.
type Constraints struct {
	Via []string `json:"via,omitempty"`
	// Avoid holds NODE or NODE/LINK.
	Avoid        []string           `json:"avoid,omitempty"`
	Minimize     typed.LineMinimize `json:"minimize,omitempty"`
	NodeDisjoint bool               `json:"node-disjoint,omitempty"`
	SRLGDisjoint bool               `json:"srlg-disjoint,omitempty"`
}

// TwoWay reports whether the line has a return direction.
func (p *Parameters) TwoWay() bool { return len(p.ReturnSteer) > 0 }

// SameCreation reports whether two records are versions of one line. A node of
// nrpd 0.1 cannot store the ID, so the NRP stands in for a missing one.
func (p *Parameters) SameCreation(other *Parameters) bool {
	if p.ID != "" && other.ID != "" {
		return p.ID == other.ID
	}
	return p.Name == other.Name && p.NRP == other.NRP && p.From == other.From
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
	// RenamedSID is set if the SID has its role's second name.
	RenamedSID     bool `json:"renamed-sid,omitempty"`
	RenamedPeerSID bool `json:"renamed-peer-sid,omitempty"`
	// RouterAddress lets the peer find the node again if its link-local Address changes.
	RouterAddress     netip.Addr `json:"router-address,omitzero"`
	PeerRouterAddress netip.Addr `json:"peer-router-address,omitzero"`
}

// Reversed returns the same link in the other direction.
func (h Hop) Reversed() Hop {
	return Hop{
		Node: h.Peer, Link: h.PeerLink, Address: h.PeerAddress, SID: h.PeerSID,
		Peer: h.Node, PeerLink: h.Link, PeerAddress: h.Address, PeerSID: h.SID,
		RenamedSID: h.RenamedPeerSID, RenamedPeerSID: h.RenamedSID,
		RouterAddress: h.PeerRouterAddress, PeerRouterAddress: h.RouterAddress,
	}
}

// Reversed returns the path over the same links in the other direction.
func Reversed(hops []Hop) (back []Hop) {
	for _, hop := range slices.Backward(hops) {
		back = append(back, hop.Reversed())
	}
	return back
}

// Clone returns a copy whose hops may be changed.
func (l *Line) Clone() *Line {
	return &Line{l.Parameters, slices.Clone(l.Hops), slices.Clone(l.Backup)}
}

// Nodes returns the tail, the transit nodes and the headend, in that order.
func (l *Line) Nodes() []string {
	nodes := []string{l.To}
	for _, hop := range slices.Concat(Reversed(l.Hops), Reversed(l.Backup)) {
		if hop.Peer != l.From && !slices.Contains(nodes, hop.Peer) {
			nodes = append(nodes, hop.Peer)
		}
	}
	return append(nodes, l.From)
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
