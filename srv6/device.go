package srv6

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/srv6/internal/hostcfg"
)

const aliasPrefix = "nrpd: "

// All routes lead to nrpd0, whose egress program takes every packet. Unlike a
// link it never goes down, so no route vanishes and lets packets stray. Its veth
// peer, nrpd1, has no offloads, and so segments the merged packets sent to it.
var (
	device     = rtnl.Link{Name: "nrpd0", MAC: [6]byte{2, 'n', 'r', 'p', 'd', 0}, MTU: math.MaxUint16, Alias: aliasPrefix + "SIDs and SR Policies"}
	devicePeer = rtnl.Link{Name: "nrpd1", MAC: [6]byte{2, 'n', 'r', 'p', 'd', 1}, MTU: math.MaxUint16, Alias: aliasPrefix + "segments merged packets"}
	// With a gateway, all destinations share one neighbor entry.
	deviceGateway = netip.MustParseAddr("fe80::1")
)

// ownName says which of nrpd's interfaces this is, if either. It knows one that
// has lost its name or its MAC.
func ownName(l rtnl.Link) string {
	for _, own := range []rtnl.Link{device, devicePeer} {
		if l.Kind == "veth" && (l.MAC == own.MAC || l.Alias == own.Alias && own == devicePeer || l.Name == own.Name && strings.HasPrefix(l.Alias, aliasPrefix)) {
			return own.Name
		}
	}
	return ""
}

func (port *port) is(l rtnl.Link) bool { return port.own == l.Name }

func (p *Plane) findPort(l rtnl.Link) *port {
	if port := p.portNamed[l.Name]; port != nil && port.is(l) {
		return port
	}
	for _, port := range p.ports {
		if port.is(l) {
			return port
		}
	}
	return nil
}

// syncDevice makes nrpd0 and nrpd1, and undoes whatever has been done to them.
func (p *Plane) syncDevice() error {
	own, peer, err := p.findPair()
	if err != nil {
		return fmt.Errorf("adding the veth pair %s and %s, whose names must be free: %w", device.Name, devicePeer.Name, err)
	}
	if p.device != own.Index {
		p.doubtRoutes()
	}
	p.device, p.segmenter = own.Index, peer.Index
	for _, end := range []struct {
		port *port
		want rtnl.Link
	}{{peer, devicePeer}, {own, device}} {
		if err := p.portFailed(end.port, p.restoreOwn(end.port, end.want)); err != nil {
			return fmt.Errorf("setting up the interface %s: %w", end.want.Name, err)
		}
	}
	return nil
}

// findPair finds both interfaces, or makes them anew.
func (p *Plane) findPair() (own, peer *port, err error) {
	own, peer = p.findPort(device), p.findPort(devicePeer)
	if own != nil && peer != nil {
		return own, peer, nil
	}
	if known := cmp.Or(own, peer); known != nil {
		if other := p.ports[known.Peer]; other != nil {
			own, peer = cmp.Or(own, other), cmp.Or(peer, other)
			own.own, peer.own = device.Name, devicePeer.Name
			return own, peer, nil
		}
		// The other has been moved to another namespace, and goes with this one.
		if err := p.conn.DeleteLink(known.Index); err != nil {
			return nil, nil, err
		}
		p.updatePort(known.Index, nil)
	}
	if err := p.conn.AddVeth(device, devicePeer); err != nil {
		return nil, nil, err
	}
	err = errors.Join(p.readPortNamed(device.Name), p.readPortNamed(devicePeer.Name))
	own, peer = p.findPort(device), p.findPort(devicePeer)
	if err == nil && (own == nil || peer == nil) {
		err = errors.New("they were deleted at once")
	}
	return own, peer, err
}

// restoreOwn puts one of nrpd's interfaces as it should be, if it may have changed.
func (p *Plane) restoreOwn(port *port, want rtnl.Link) error {
	if port.described && port.inspected && port.restored {
		return nil
	}
	altered := false
	for _, restore := range []func(*Plane, *ownPort) (bool, error){resetLink, resetSettings, removeAddresses, removeForeignTC} {
		changed, err := restore(p, &ownPort{port, want})
		if err != nil {
			return err
		}
		altered = altered || changed
	}
	if altered && port.restored {
		p.repaired("one of nrpd's own interfaces was altered", "interface", want.Name)
		p.doubtRoutes()
	}
	port.described, port.restored = true, true
	return nil
}

// ownPort is one of nrpd's interfaces, with what it should be.
type ownPort struct {
	*port
	want rtnl.Link
}

func resetLink(p *Plane, o *ownPort) (bool, error) {
	if o.Name == o.want.Name && o.MAC == o.want.MAC && o.MTU == o.want.MTU && o.Alias == o.want.Alias &&
		o.Enabled && o.Silent && o.Master == 0 && !o.XDP {
		return false, nil
	}
	return true, errors.Join(p.conn.ResetVeth(o.Link, o.want), p.readPort(o.Index))
}

func resetSettings(p *Plane, o *ownPort) (changed bool, err error) {
	err = p.namespace.Do(func() (err error) {
		if o.is(devicePeer) {
			changed, err = hostcfg.DisableOffloads(o.Name, func(string) bool { return true })
			return err
		}
		// GRO would merge again what nrpd1 has segmented.
		merging, groErr := hostcfg.DisableOffloads(o.Name, func(feature string) bool { return feature == "rx-gro" })
		disabled, ipv6Err := hostcfg.EnableIPv6(o.Name)
		changed = merging || disabled
		return errors.Join(groErr, ipv6Err)
	})
	return changed, err
}

// removeAddresses keeps the interfaces out of FRR's connected routes.
func removeAddresses(p *Plane, o *ownPort) (bool, error) {
	ipv4, err4 := p.conn.IPv4Addresses(o.Index)
	ipv6, err6 := p.conn.Addresses(o.Index)
	err := errors.Join(err4, err6)
	for _, address := range slices.Concat(ipv4, ipv6) {
		err = errors.Join(err, p.conn.DeleteAddress(o.Index, address))
	}
	return len(ipv4)+len(ipv6) > 0, err
}

// removeForeignTC removes every qdisc and filter that nrpd did not put there.
func removeForeignTC(p *Plane, o *ownPort) (changed bool, err error) {
	if err := p.inspect(o.port); err != nil {
		return false, err
	}
	for _, hook := range bothHooks {
		for _, f := range o.hooks[hook].others {
			changed = true
			if f.Priority != o.hooks[hook].ours.Priority {
				f.Handle = 0
			}
			err = errors.Join(err, p.conn.DeleteFilter(o.Index, hook, f))
		}
	}
	for _, q := range []rtnl.Qdisc{o.root, o.clsact} {
		if q.Handle != 0 && q.Kind != "clsact" {
			changed = true
			err = errors.Join(err, p.conn.DeleteQdisc(q))
		}
	}
	if changed {
		o.inspected, p.round.qdiscs = false, nil
		err = errors.Join(err, p.inspect(o.port))
	}
	return changed, err
}
