package rtnl

import (
	"errors"
	"math"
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
	Alias  string
	// Master is the bond, bridge or VRF that it belongs to. Peer is the other end
	// of a veth, if that is in this namespace.
	Master, Peer int
	// Silent is set if both ARP and multicast are off, and NoARP if ARP is off.
	Silent bool
	NoARP  bool
	XDP    bool
}

func decodeLink(message []byte) (Link, error) {
	var l Link
	var peerElsewhere bool
	err := walk(message, unix.SizeofIfInfomsg, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case unix.IFLA_IFNAME:
			l.Name = d.String()
		case unix.IFLA_MTU:
			l.MTU = d.Uint32()
		case unix.IFLA_ADDRESS:
			copy(l.MAC[:], d.Bytes())
		case unix.IFLA_IFALIAS:
			l.Alias = d.String()
		case unix.IFLA_MASTER:
			l.Master = int(d.Int32())
		case unix.IFLA_LINK:
			l.Peer = int(d.Int32())
		case unix.IFLA_LINK_NETNSID:
			peerElsewhere = true
		case unix.IFLA_XDP:
			walkNested(d, func(d *netlink.AttributeDecoder) {
				if d.Type() == unix.IFLA_XDP_ATTACHED {
					l.XDP = d.Uint8() != 0
				}
			})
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
	l.Silent = flags&(unix.IFF_NOARP|unix.IFF_MULTICAST) == unix.IFF_NOARP
	l.NoARP = flags&unix.IFF_NOARP != 0
	if peerElsewhere || l.Kind != "veth" {
		l.Peer = 0
	}
	l.Ethernet = native.Uint16(message[2:]) == unix.ARPHRD_ETHER
	l.Enabled = flags&unix.IFF_UP != 0
	l.Up = flags&running == running
	l.Loopback = flags&unix.IFF_LOOPBACK != 0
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
	return l, err == nil, ignoreNotFound(err)
}

// LinkNamed is Link by name.
func (c *Conn) LinkNamed(name string) (Link, bool, error) {
	r := newRequest(unix.RTM_GETLINK, linkHeader(0, 0))
	r.String(unix.IFLA_IFNAME, name)
	l, err := get(c, r, decodeLink)
	return l, err == nil, ignoreNotFound(err)
}

// Forwarding reports whether the namespace forwards IPv4 and IPv6.
func (c *Conn) Forwarding() (ipv4, ipv6 bool, err error) {
	const all = -1 // NETCONFA_IFINDEX_ALL
	query := func(family uint8) (bool, error) {
		r := newRequest(unix.RTM_GETNETCONF, []byte{family, 0, 0, 0})
		r.Int32(netconfIndex, all)
		return get(c, r, func(message []byte) (on bool, err error) {
			err = walk(message, sizeofNetconfMsg, func(d *netlink.AttributeDecoder) {
				if d.Type() == netconfForwarding {
					on = d.Uint32() != 0
				}
			})
			return on, err
		})
	}
	ipv4, err4 := query(unix.AF_INET)
	ipv6, err6 := query(unix.AF_INET6)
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
