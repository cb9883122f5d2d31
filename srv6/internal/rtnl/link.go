package rtnl

import (
	"errors"
	"math"
	"net/netip"
	"unsafe"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/nrp"
)

// Link is a network interface.
type Link struct {
	Index int
	Name  string
	// Kind is the driver of a virtual interface, such as veth or bond.
	Kind string
	// Enabled is the administrative state; Up needs a carrier too.
	Enabled, Up        bool
	Ethernet, Loopback bool
	// Member is set for a port of a bond or bridge, which has no IP of its own.
	Member bool
	MTU    uint32
	MAC    [6]byte
}

func decodeLink(message []byte) (Link, error) {
	var l Link
	err := walk(message, unix.SizeofIfInfomsg, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case unix.IFLA_IFNAME:
			l.Name = d.String()
		case unix.IFLA_MTU:
			l.MTU = d.Uint32()
		case unix.IFLA_ADDRESS:
			copy(l.MAC[:], d.Bytes())
		case unix.IFLA_LINKINFO:
			walkNested(d, func(d *netlink.AttributeDecoder) {
				switch d.Type() {
				case unix.IFLA_INFO_KIND:
					l.Kind = d.String()
				case unix.IFLA_INFO_SLAVE_KIND:
					l.Member = d.String() != "vrf"
				}
			})
		}
	})
	if err != nil {
		return l, err
	}
	const running = unix.IFF_UP | unix.IFF_RUNNING | unix.IFF_LOWER_UP
	flags := native.Uint32(message[8:])
	l.Index = indexOf(message)
	l.Ethernet = native.Uint16(message[2:]) == unix.ARPHRD_ETHER
	l.Enabled, l.Up, l.Loopback = flags&unix.IFF_UP != 0, flags&running == running, flags&unix.IFF_LOOPBACK != 0
	return l, nil
}

func linkHeader(index int, flags uint32) []byte {
	header := indexed(unix.SizeofIfInfomsg, unix.AF_UNSPEC, index)
	native.PutUint32(header[8:], flags)
	native.PutUint32(header[12:], flags)
	return header
}

// Links lists the interfaces.
func (c *Conn) Links() ([]Link, error) {
	return dump(c, newRequest(unix.RTM_GETLINK, linkHeader(0, 0)), decodeLink)
}

// Link reads one interface, and reports false if there is none.
func (c *Conn) Link(index int) (Link, bool, error) {
	l, err := get(c, newRequest(unix.RTM_GETLINK, linkHeader(index, 0)), decodeLink)
	return l, err == nil, absentIsFine(err)
}

// LinkNamed is Link by name.
func (c *Conn) LinkNamed(name string) (Link, bool, error) {
	r := newRequest(unix.RTM_GETLINK, linkHeader(0, 0))
	r.String(unix.IFLA_IFNAME, name)
	l, err := get(c, r, decodeLink)
	return l, err == nil, absentIsFine(err)
}

// AddVeth makes a pair of interfaces, both down, from their names and MACs.
func (c *Conn) AddVeth(l, peer Link) error {
	const vethInfoPeer = 1
	r := newRequest(unix.RTM_NEWLINK, linkHeader(0, 0))
	r.String(unix.IFLA_IFNAME, l.Name)
	r.Bytes(unix.IFLA_ADDRESS, l.MAC[:])
	r.nest(unix.IFLA_LINKINFO, func(e *netlink.AttributeEncoder) {
		e.String(unix.IFLA_INFO_KIND, "veth")
		e.Nested(unix.IFLA_INFO_DATA, func(e *netlink.AttributeEncoder) error {
			other := newRequest(0, linkHeader(0, 0))
			other.String(unix.IFLA_IFNAME, peer.Name)
			other.Bytes(unix.IFLA_ADDRESS, peer.MAC[:])
			m, err := other.message(0)
			e.Bytes(vethInfoPeer, m.Data)
			return err
		})
	})
	return c.do(r, netlink.Create|netlink.Excl)
}

// BringUpSilent sets an interface up with no ARP, neighbour discovery or
// link-local address, and with the largest MTU.
func (c *Conn) BringUpSilent(index int, alias string, maxOffloaded uint32) error {
	const addrGenModeNone = 1
	r := newRequest(unix.RTM_SETLINK, linkHeader(index, unix.IFF_NOARP))
	native.PutUint32(r.header[12:], unix.IFF_NOARP|unix.IFF_MULTICAST)
	r.Uint32(unix.IFLA_MTU, math.MaxUint16)
	r.Uint32(unix.IFLA_GSO_MAX_SIZE, maxOffloaded)
	r.String(unix.IFLA_IFALIAS, alias)
	r.nest(unix.IFLA_AF_SPEC, func(e *netlink.AttributeEncoder) {
		e.Nested(unix.AF_INET6, func(e *netlink.AttributeEncoder) error {
			e.Uint8(unix.IFLA_INET6_ADDR_GEN_MODE, addrGenModeNone)
			return nil
		})
	})
	if err := c.do(r, 0); err != nil {
		return err
	}
	// In one request the kernel would bring it up first, and make an address.
	return c.do(newRequest(unix.RTM_SETLINK, linkHeader(index, unix.IFF_UP)), 0)
}

// DeleteLink removes an interface.
func (c *Conn) DeleteLink(index int) error {
	return absentIsFine(c.do(newRequest(unix.RTM_DELLINK, linkHeader(index, 0)), 0))
}

// Addresses lists an interface's IPv6 addresses.
func (c *Conn) Addresses(index int) ([]netip.Prefix, error) {
	r := newRequest(unix.RTM_GETADDR, indexed(unix.SizeofIfAddrmsg, unix.AF_INET6, index))
	prefixes, err := dump(c, r, func(message []byte) (p netip.Prefix, err error) {
		err = walk(message, unix.SizeofIfAddrmsg, func(d *netlink.AttributeDecoder) {
			// With a peer, IFA_ADDRESS is the peer's.
			if d.Type() == unix.IFA_LOCAL || d.Type() == unix.IFA_ADDRESS && !p.IsValid() {
				p = netip.PrefixFrom(address(d.Bytes()), int(message[1]))
			}
		})
		return p, err
	})
	return prefixes, absentIsFine(err)
}

// Forwarding reports whether the namespace forwards IPv4 and IPv6.
func (c *Conn) Forwarding() (ipv4, ipv6 bool, err error) {
	const ifindex, forwarding, all = 1, 2, -1 // NETCONFA_*
	ask := func(family uint8) (bool, error) {
		r := newRequest(unix.RTM_GETNETCONF, []byte{family, 0, 0, 0})
		r.Int32(ifindex, all)
		return get(c, r, func(message []byte) (on bool, err error) {
			err = walk(message, 4, func(d *netlink.AttributeDecoder) {
				if d.Type() == forwarding {
					on = d.Uint32() != 0
				}
			})
			return on, err
		})
	}
	ipv4, err4 := ask(unix.AF_INET)
	ipv6, err6 := ask(unix.AF_INET6)
	return ipv4, ipv6, errors.Join(err4, err6)
}

// Speed returns the speed that an interface reports, or zero.
func (c *Conn) Speed(name string) nrp.Rate {
	// struct ethtool_cmd, which unlike its successor needs no handshake.
	var command [44]byte
	native.PutUint32(command[:], unix.ETHTOOL_GSET)
	ifreq := struct {
		name [unix.IFNAMSIZ]byte
		data *[44]byte
		_    [16]byte
	}{data: &command}
	copy(ifreq.name[:unix.IFNAMSIZ-1], name)

	raw, err := c.c.SyscallConn()
	errno := unix.EBADF
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			_, _, errno = unix.Syscall(unix.SYS_IOCTL, fd, unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&ifreq)))
		})
	}
	megabits := uint32(native.Uint16(command[28:]))<<16 | uint32(native.Uint16(command[12:]))
	if err != nil || errno != 0 || megabits == math.MaxUint32 || megabits == math.MaxUint16 {
		return 0
	}
	return nrp.Rate(megabits) * nrp.Mbps
}
