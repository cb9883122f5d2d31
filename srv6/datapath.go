package srv6

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

// datapath is what everything else in the kernel rests on. It exists only while
// something is configured.
type datapath struct {
	programs *bpf.Datapath
	punts    *bpf.Punts
	answered chan struct{} // closed when the reader of punts has ended
	// device is the index of nrpd0, and segmenter that of nrpd1, or zero.
	device, segmenter int
	kernelDrops       kernelDrops
	written           bpf.Settings
	cover             netip.Prefix
	slots             pool[bpf.Slot]
	adjacencyIDs      pool[bpf.AdjacencyID]
	// baseErr says why the programs or the device could not be set up.
	baseErr error
}

func (p *Plane) needed() bool { return len(p.links)+len(p.sids)+len(p.policies) > 0 }

// load loads the programs, with the maps of a running one if its ID is given.
func (p *Plane) load(predecessor uint32) error {
	programs, err := bpf.Load(predecessor)
	if err != nil {
		return err
	}
	punts, err := programs.Punts()
	if err != nil {
		return errors.Join(err, programs.Close())
	}
	p.datapath = datapath{
		programs: programs, punts: punts, answered: make(chan struct{}), baseErr: p.baseErr,
		slots: pool[bpf.Slot]{size: programs.Slots()}, adjacencyIDs: pool[bpf.AdjacencyID]{size: programs.AdjacencyIDs()},
	}
	go p.answer(punts, p.answered)
	return nil
}

func (p *Plane) answer(punts *bpf.Punts, done chan<- struct{}) {
	defer close(done)
	for {
		punt, err := punts.Next()
		if err != nil {
			return
		}
		// Often enough there is no route back to the source.
		if err := p.sender.Answer(punt); err != nil {
			p.log.Debug("an ICMP message was not sent", "sid", punt.SID, "error", err)
		}
	}
}

func (p *Plane) unload() error {
	if p.programs == nil {
		return nil
	}
	err := p.punts.Close()
	<-p.answered
	err = errors.Join(err, p.programs.Close())
	p.datapath = datapath{}
	return err
}

func (p *Plane) syncBase() error {
	if !p.needed() {
		return nil
	}
	if p.programs == nil {
		if err := p.load(0); err != nil {
			return err
		}
	}
	if err := p.syncDevice(); err != nil {
		return err
	}
	if err := p.writeSettings(); err != nil {
		return err
	}
	own := p.ports[p.device]
	if err := p.portFailed(own, p.attach(own)); err != nil {
		return fmt.Errorf("%s: %w", own, err)
	}
	if p.restored && p.kernelDrops.device != p.device {
		p.countKernelDrops() // for a first reading
	}
	return nil
}

func (p *Plane) writeSettings() error {
	want := bpf.Settings{
		Cover: p.cover, Device: p.device, Segmenter: p.segmenter, ICMPRate: p.settings.ICMPRate,
		FastPath: p.settings.FastPath, Seg6Local: p.tally.seg6localSIDs > 0,
	}
	if want == p.written {
		return nil
	}
	err := p.programs.PutSettings(want)
	if err == nil {
		p.written = want
	}
	return err
}

// widenCover takes an address into the prefix that the programs test first.
func (p *Plane) widenCover(addr netip.Addr) {
	if len(p.heldSIDs) == 0 || !p.cover.IsValid() {
		p.cover = netip.PrefixFrom(addr, 64)
	}
	for !p.cover.Contains(addr) {
		p.cover = netip.PrefixFrom(p.cover.Addr(), p.cover.Bits()-1)
	}
}

// trimBase leaves no trace once nothing is configured.
func (p *Plane) trimBase() error {
	if p.needed() || !p.pruned {
		return nil
	}
	if port := p.findPort(device); port != nil {
		if err := p.conn.DeleteLink(port.Index); err != nil {
			p.later.ports.add(port.Index)
			return fmt.Errorf("deleting the interface %s: %w", port.Name, err)
		}
		p.updatePort(port.Index, nil)
	}
	if peer := p.findPort(devicePeer); peer != nil {
		p.updatePort(peer.Index, nil)
	}
	return p.unload()
}
