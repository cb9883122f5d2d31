package line

import (
	"errors"
	"fmt"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

func (l *Line) recordEntry() entry {
	return entry{path: l.recordPath().Tree(), name: "record of the line", write: l.writeRecord}
}

func (l *Line) writeRecord(e *tree.Editor) error {
	at := l.recordPath()
	config := at.Config()
	errs := []error{
		config.NRP().Set(e, l.NRP),
		config.From().Set(e, l.From),
		config.FromAddress().Set(e, l.FromAddress),
		config.To().Set(e, l.To),
		config.ToAddress().Set(e, l.ToAddress),
		config.Bandwidth().Set(e, l.Bandwidth),
		setPrefixes(e, config.Steer(), l.Steer),
		setPrefixes(e, config.ReturnSteer(), l.ReturnSteer),
	}
	for i, hop := range l.Hops {
		errs = append(errs, writeHop(e, at.Hops().Entry(uint8(i+1)).Config(), hop))
	}
	for i, hop := range l.Backup {
		errs = append(errs, writeHop(e, at.BackupHops().Entry(uint8(i+1)).Config(), hop))
	}
	return errors.Join(errs...)
}

// readRecord is the inverse of writeRecord.
func readRecord(record typed.Line) (*Line, error) {
	config := record.Config()
	l := &Line{Parameters: Parameters{
		Name: record.Name(), NRP: config.NRP().Get(), Bandwidth: config.Bandwidth().Get(),
		From: config.From().Get(), FromAddress: config.FromAddress().Get(),
		To: config.To().Get(), ToAddress: config.ToAddress().Get(),
		Steer: config.Steer().Get(), ReturnSteer: config.ReturnSteer().Get(),
	}}
	for hop := range record.Hops().All() {
		l.Hops = append(l.Hops, readHop(hop.Config()))
	}
	for hop := range record.BackupHops().All() {
		l.Backup = append(l.Backup, readHop(hop.Config()))
	}
	if !l.connects(l.Hops) || len(l.Backup) > 0 && !l.connects(l.Backup) {
		return nil, fmt.Errorf("the record of line %s is damaged: its hops do not lead from %s to %s", l.Name, l.From, l.To)
	}
	return l, nil
}

func writeHop(e *tree.Editor, at typed.PathToLineHopConfig, hop Hop) error {
	err := errors.Join(
		at.Node().Set(e, hop.Node),
		at.Link().Set(e, hop.Link),
		at.Address().Set(e, hop.Address),
		at.SID().Set(e, hop.SID),
		at.Peer().Set(e, hop.Peer),
		at.PeerLink().Set(e, hop.PeerLink),
		at.PeerAddress().Set(e, hop.PeerAddress),
	)
	if err != nil || !hop.PeerSID.IsValid() {
		return err
	}
	return at.PeerSID().Set(e, hop.PeerSID)
}

func readHop(c typed.LineHopConfig) Hop {
	return Hop{
		Node: c.Node().Get(), Link: c.Link().Get(), Address: c.Address().Get(), SID: c.SID().Get(),
		Peer: c.Peer().Get(), PeerLink: c.PeerLink().Get(), PeerAddress: c.PeerAddress().Get(), PeerSID: c.PeerSID().Get(),
	}
}

// connects reports whether the hops lead from one end of the line to the other,
// and have SIDs for the way back if the line needs them.
func (l *Line) connects(hops []Hop) bool {
	at := l.From
	for _, hop := range hops {
		if hop.Node != at || l.bidirectional() && !hop.PeerSID.IsValid() {
			return false
		}
		at = hop.Peer
	}
	return at == l.To && l.From != l.To
}

// sameReservation reports whether record a exists, and has the NRP and bandwidth of b.
func sameReservation(a, b *Line) bool {
	return a != nil && a.NRP == b.NRP && a.Bandwidth == b.Bandwidth
}
