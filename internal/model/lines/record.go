package lines

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// Record is one node's copy of a line.
type Record struct {
	*Line
	// Node is the holder's name in the inventory. It is empty in records of nrpd 0.1.
	Node string
	// Stage is empty between changes. Otherwise the change counts as interrupted
	// after Expires, by the holder's clock.
	Stage   typed.LineStage
	Expires time.Time
}

// InRelease01 returns the line with only what nrpd 0.1 can store.
func (l *Line) InRelease01() *Line {
	old := l.Clone()
	old.Parameters = Parameters{
		Name: l.Name, NRP: l.NRP, From: l.From, FromAddress: l.FromAddress, To: l.To, ToAddress: l.ToAddress,
		Bandwidth: l.Bandwidth, Steer: l.Steer, ReturnSteer: l.ReturnSteer,
	}
	for _, hops := range [][]Hop{old.Hops, old.Backup} {
		for i, h := range hops {
			hops[i] = Hop{
				Node: h.Node, Link: h.Link, Address: h.Address, SID: h.SID,
				Peer: h.Peer, PeerLink: h.PeerLink, PeerAddress: h.PeerAddress, PeerSID: h.PeerSID,
			}
		}
	}
	return old
}

// Entry returns the record as an entry of configuration.
func (r *Record) Entry() Entry {
	return Entry{Kind: KindRecord, Path: r.RecordPath().Tree(), Name: "record of the line", write: r.write}
}

func (r *Record) write(e *tree.Editor) error {
	at := r.RecordPath()
	config := at.Config()
	errs := []error{
		setIfAny(e, config.ID(), string(r.ID)),
		setIfAny(e, config.Version(), r.Version),
		setIfAny(e, config.Node(), r.Node),
		setIfAny(e, config.Stage(), r.Stage),
		setIfAny(e, config.StageExpires(), r.Expires),
		setIfAny(e, config.Description(), r.Description),
		config.NRP().Set(e, r.NRP),
		config.From().Set(e, r.From),
		config.FromAddress().Set(e, r.FromAddress),
		config.To().Set(e, r.To),
		config.ToAddress().Set(e, r.ToAddress),
		config.Bandwidth().Set(e, r.Bandwidth),
		setList(e, config.Steer(), r.Steer),
		setList(e, config.ReturnSteer(), r.ReturnSteer),
		setIfAny(e, config.DropWhenDown(), r.DropWhenDown),
		setList(e, config.Via(), r.Via),
		setList(e, config.Avoid(), r.Avoid),
		setIfAny(e, config.Minimize(), r.Minimize),
		setIfAny(e, config.NodeDisjoint(), r.NodeDisjoint),
		setIfAny(e, config.SRLGDisjoint(), r.SRLGDisjoint),
	}
	for i, hop := range r.Hops {
		errs = append(errs, writeHop(e, at.Hops().Entry(uint8(i+1)).Config(), hop))
	}
	for i, hop := range r.Backup {
		errs = append(errs, writeHop(e, at.BackupHops().Entry(uint8(i+1)).Config(), hop))
	}
	return errors.Join(errs...)
}

// Read is the inverse of [Record.Entry]. It fails if the hops do not connect the ends.
func Read(entry typed.Line) (*Record, error) {
	c := entry.Config()
	l := &Line{Parameters: Parameters{
		Name: entry.Name(), ID: ID(c.ID().Get()), Version: c.Version().Get(), Description: c.Description().Get(),
		NRP: c.NRP().Get(), Bandwidth: c.Bandwidth().Get(),
		From: c.From().Get(), FromAddress: c.FromAddress().Get(), To: c.To().Get(), ToAddress: c.ToAddress().Get(),
		Steer: c.Steer().Get(), ReturnSteer: c.ReturnSteer().Get(), DropWhenDown: c.DropWhenDown().Get(),
		Constraints: Constraints{
			Via: c.Via().Get(), Avoid: c.Avoid().Get(), Minimize: c.Minimize().Get(),
			NodeDisjoint: c.NodeDisjoint().Get(), SRLGDisjoint: c.SRLGDisjoint().Get(),
		},
	}}
	for hop := range entry.Hops().All() {
		l.Hops = append(l.Hops, readHop(hop.Config()))
	}
	for hop := range entry.BackupHops().All() {
		l.Backup = append(l.Backup, readHop(hop.Config()))
	}
	if !l.connects(l.Hops) || len(l.Backup) > 0 && !l.connects(l.Backup) {
		return nil, fmt.Errorf("the record of line %s is damaged: its hops do not lead from %s to %s", l.Name, l.From, l.To)
	}
	return &Record{Line: l, Node: c.Node().Get(), Stage: c.Stage().Get(), Expires: c.StageExpires().Get()}, nil
}

func writeHop(e *tree.Editor, at typed.PathToLineHopConfig, hop Hop) error {
	return errors.Join(
		at.Node().Set(e, hop.Node),
		at.Link().Set(e, hop.Link),
		at.Address().Set(e, hop.Address),
		at.SID().Set(e, hop.SID),
		at.Peer().Set(e, hop.Peer),
		at.PeerLink().Set(e, hop.PeerLink),
		at.PeerAddress().Set(e, hop.PeerAddress),
		setIfAny(e, at.PeerSID(), hop.PeerSID),
		setIfAny(e, at.RenamedSID(), hop.RenamedSID),
		setIfAny(e, at.RenamedPeerSID(), hop.RenamedPeerSID),
		setIfAny(e, at.RouterAddress(), hop.RouterAddress),
		setIfAny(e, at.PeerRouterAddress(), hop.PeerRouterAddress),
	)
}

func readHop(c typed.LineHopConfig) Hop {
	return Hop{
		Node: c.Node().Get(), Link: c.Link().Get(), Address: c.Address().Get(), SID: c.SID().Get(),
		Peer: c.Peer().Get(), PeerLink: c.PeerLink().Get(), PeerAddress: c.PeerAddress().Get(), PeerSID: c.PeerSID().Get(),
		RenamedSID: c.RenamedSID().Get(), RenamedPeerSID: c.RenamedPeerSID().Get(),
		RouterAddress: c.RouterAddress().Get(), PeerRouterAddress: c.PeerRouterAddress().Get(),
	}
}

// connects reports whether the hops lead from one end of the line to the other,
// and have SIDs for the way back if the line needs them.
func (l *Line) connects(hops []Hop) bool {
	at := l.From
	for _, hop := range hops {
		if hop.Node != at || l.TwoWay() && !hop.PeerSID.IsValid() {
			return false
		}
		at = hop.Peer
	}
	return at == l.To && l.From != l.To
}

// Holder returns the name of the node that holds the record, or "" if that cannot
// be told. A record of nrpd 0.1 does not say, so the node's source address and its
// locator have to.
func (r *Record) Holder(source netip.Addr, locator netip.Prefix) string {
	switch {
	case r.Node != "":
		return r.Node
	case source == r.FromAddress:
		return r.From
	case source == r.ToAddress:
		return r.To
	}
	for _, hop := range slices.Concat(r.Hops, r.Backup) {
		if locator.Contains(hop.SID) {
			return hop.Node
		}
	}
	return ""
}

// setIfAny leaves the leaf absent for a zero value, which keeps it from older nodes.
func setIfAny[T comparable](e *tree.Editor, at typed.PathToLeaf[T], value T) error {
	var zero T
	if value == zero {
		return nil
	}
	return at.Set(e, value)
}

// setList leaves the leaf-list absent if there are no values.
func setList[T any](e *tree.Editor, at typed.PathToLeafList[T], values []T) error {
	if len(values) == 0 {
		return nil
	}
	return at.Set(e, values...)
}
