package netdev

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/srv6/internal/hostcfg"
	"github.com/nrpd/nrpd/srv6/internal/netns"
)

const aliasPrefix = "nrpd: "

// All routes lead to nrpd0, whose egress program takes every packet. Unlike a link
// it never goes down, so no route vanishes and lets packets leak. Its veth peer,
// nrpd1, has no offloads, so the kernel segments the merged packets sent to it.
var (
	device    = rtnl.Link{Name: "nrpd0", MAC: [6]byte{2, 'n', 'r', 'p', 'd', 0}, MTU: math.MaxUint16, Alias: aliasPrefix + "SIDs and SR Policies"}
	segmenter = rtnl.Link{Name: "nrpd1", MAC: [6]byte{2, 'n', 'r', 'p', 'd', 1}, MTU: math.MaxUint16, Alias: aliasPrefix + "segments merged packets"}
)

// PairExists reports whether the current namespace has nrpd0.
func PairExists() bool {
	_, err := net.InterfaceByName(device.Name)
	return err == nil
}

// ownName says which of nrpd's interfaces this is, if either. It recognizes one
// that has lost its name or its MAC.
func ownName(l rtnl.Link) string {
	for _, own := range []rtnl.Link{device, segmenter} {
		named := l.Name == own.Name && strings.HasPrefix(l.Alias, aliasPrefix)
		if l.Kind == "veth" && (named || l.MAC == own.MAC || own == segmenter && l.Alias == own.Alias) {
			return own.Name
		}
	}
	return ""
}

// Pair keeps nrpd0 and nrpd1, and undoes whatever is done to them.
type Pair struct {
	// Device is the index of nrpd0, and Segmenter that of nrpd1. They are zero
	// while the pair does not exist.
	Device, Segmenter int

	table     *Table
	namespace *netns.Namespace
	// ready holds each end as it was last set up, by its proper name.
	ready map[string]*iface
}

// NewPair makes nothing in the kernel until Reconcile.
func NewPair(t *Table, namespace *netns.Namespace) *Pair {
	return &Pair{table: t, namespace: namespace, ready: map[string]*iface{}}
}

func (p *Pair) find(own rtnl.Link) *iface {
	if i := p.table.byName[own.Name]; i != nil && i.ownName == own.Name {
		return i
	}
	for _, i := range p.table.byIndex {
		if i.ownName == own.Name {
			return i
		}
	}
	return nil
}

// Adopt looks for an earlier daemon's nrpd0, and reports whether there is one.
func (p *Pair) Adopt() bool {
	if i := p.find(device); i != nil {
		p.Device = i.Index
	}
	return p.Device != 0
}

// Invalidate has nrpd0's settings read again.
func (p *Pair) Invalidate() {
	if i := p.table.byIndex[p.Device]; i != nil {
		i.detailsCurrent = false
	}
}

// Reconcile makes or repairs both interfaces. It reports whether they had been
// altered, which may have removed routes without an event.
func (p *Pair) Reconcile() (altered bool, err error) {
	own, peer, err := p.findOrAdd()
	if err != nil {
		return false, fmt.Errorf("adding the veth pair %s and %s, whose names must be free: %w", device.Name, segmenter.Name, err)
	}
	p.Device, p.Segmenter = own.Index, peer.Index
	peerAltered, err := p.repair(peer, segmenter)
	if err != nil {
		return peerAltered, err
	}
	ownAltered, err := p.repair(own, device)
	return peerAltered || ownAltered, err
}

// Attach puts the programs on nrpd0. Their settings must name both interfaces by then.
func (p *Pair) Attach() error {
	own := p.table.byIndex[p.Device]
	if err := p.table.fail(own, p.table.attachWanted(own)); err != nil {
		return fmt.Errorf("%s: %w", own, err)
	}
	return nil
}

// Delete removes both interfaces.
func (p *Pair) Delete() error {
	if own := p.find(device); own != nil {
		if err := p.table.pass.Conn.DeleteLink(own.Index); err != nil {
			return fmt.Errorf("deleting the interface %s: %w", own.Name, err)
		}
		p.table.remove(own.Index)
	}
	if peer := p.find(segmenter); peer != nil {
		p.table.remove(peer.Index)
	}
	p.Device, p.Segmenter = 0, 0
	return nil
}

func (p *Pair) findOrAdd() (own, peer *iface, err error) {
	t := p.table
	own, peer = p.find(device), p.find(segmenter)
	if own != nil && peer != nil {
		return own, peer, nil
	}
	if known := cmp.Or(own, peer); known != nil {
		if other := t.byIndex[known.Peer]; other != nil {
			own, peer = cmp.Or(own, other), cmp.Or(peer, other)
			own.ownName, peer.ownName = device.Name, segmenter.Name
			return own, peer, nil
		}
		// The other end has been moved to another namespace. Deleting this one deletes both.
		if err := t.pass.Conn.DeleteLink(known.Index); err != nil {
			return nil, nil, err
		}
		t.remove(known.Index)
	}
	if err := t.pass.Conn.AddVeth(device, segmenter); err != nil {
		return nil, nil, err
	}
	err = errors.Join(t.readNamed(device.Name), t.readNamed(segmenter.Name))
	own, peer = p.find(device), p.find(segmenter)
	if err == nil && (own == nil || peer == nil) {
		err = errors.New("they were deleted at once")
	}
	return own, peer, err
}

// repair makes one end as it should be, and reports whether someone had altered it.
func (p *Pair) repair(i *iface, want rtnl.Link) (altered bool, err error) {
	wasReady := p.ready[want.Name] == i
	if wasReady && i.detailsCurrent && i.hooks.current {
		return false, nil
	}
	for _, reset := range []func(*iface, rtnl.Link) (bool, error){p.resetLink, p.resetOffloads, p.removeAddresses, p.removeForeignTC} {
		changed, err := reset(i, want)
		if err != nil {
			return false, fmt.Errorf("setting up the interface %s: %w", want.Name, p.table.fail(i, err))
		}
		altered = altered || changed && wasReady
	}
	if altered {
		p.table.pass.Repaired("one of nrpd's own interfaces was altered", "interface", want.Name)
	}
	i.detailsCurrent = true
	p.ready[want.Name] = i
	return altered, nil
}

func (p *Pair) resetLink(i *iface, want rtnl.Link) (bool, error) {
	if i.Name == want.Name && i.MAC == want.MAC && i.MTU == want.MTU && i.Alias == want.Alias &&
		i.Enabled && i.Silent && i.Master == 0 && !i.XDP {
		return false, nil
	}
	return true, errors.Join(p.table.pass.Conn.ResetVeth(i.Link, want), p.table.read(i.Index))
}

func (p *Pair) resetOffloads(i *iface, want rtnl.Link) (changed bool, err error) {
	err = p.namespace.Do(func() (err error) {
		if want == segmenter {
			changed, err = hostcfg.DisableOffloads(i.Name, func(string) bool { return true })
			return err
		}
		// GRO would merge again what nrpd1 has segmented.
		hadGRO, groErr := hostcfg.DisableOffloads(i.Name, func(feature string) bool { return feature == "rx-gro" })
		lackedIPv6, ipv6Err := hostcfg.EnableIPv6(i.Name)
		changed = hadGRO || lackedIPv6
		return errors.Join(groErr, ipv6Err)
	})
	return changed, err
}

// removeAddresses keeps the interfaces out of FRR's connected routes.
func (p *Pair) removeAddresses(i *iface, _ rtnl.Link) (bool, error) {
	conn := p.table.pass.Conn
	ipv4, err4 := conn.IPv4Addresses(i.Index)
	ipv6, err6 := conn.Addresses(i.Index)
	err := errors.Join(err4, err6)
	for _, address := range slices.Concat(ipv4, ipv6) {
		err = errors.Join(err, conn.DeleteAddress(i.Index, address))
	}
	return len(ipv4)+len(ipv6) > 0, err
}

func (p *Pair) removeForeignTC(i *iface, _ rtnl.Link) (bool, error) {
	current := p.table.pass
	if err := i.hooks.read(current, i.Link); err != nil {
		return false, err
	}
	removed, err := i.hooks.removeForeign()
	if removed {
		i.hooks.current = false
		current.InvalidateQdiscs()
		err = errors.Join(err, i.hooks.read(current, i.Link))
	}
	return removed, err
}
