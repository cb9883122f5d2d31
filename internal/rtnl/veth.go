package rtnl

import (
	"errors"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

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

// ResetVeth gives an interface want's name, MAC, MTU and alias, and sets it up
// with no master, XDP program, ARP, neighbor discovery or link-local address.
func (c *Conn) ResetVeth(now, want Link) error {
	const addrGenModeNone = 1
	if now.XDP {
		if err := c.detachXDP(now.Index); err != nil {
			return err
		}
	}
	r := newRequest(unix.RTM_SETLINK, linkHeader(now.Index, unix.IFF_NOARP))
	native.PutUint32(r.header[12:], unix.IFF_NOARP|unix.IFF_MULTICAST)
	if now.Name != want.Name {
		// Linux 6.1 renames only an interface that is down.
		down := newRequest(unix.RTM_SETLINK, linkHeader(now.Index, 0))
		native.PutUint32(down.header[12:], unix.IFF_UP)
		if err := c.do(down, 0); err != nil {
			return err
		}
		r.String(unix.IFLA_IFNAME, want.Name)
	}
	if now.MAC != want.MAC {
		r.Bytes(unix.IFLA_ADDRESS, want.MAC[:])
	}
	r.Uint32(unix.IFLA_MTU, want.MTU)
	r.Uint32(unix.IFLA_MASTER, 0)
	r.String(unix.IFLA_IFALIAS, want.Alias)
	if err := c.do(r, 0); err != nil {
		return err
	}
	// An MTU below 1280 takes IPv6 off the interface, so this comes after it.
	r = newRequest(unix.RTM_SETLINK, linkHeader(now.Index, 0))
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
	return c.do(newRequest(unix.RTM_SETLINK, linkHeader(now.Index, unix.IFF_UP)), 0)
}

func (c *Conn) detachXDP(index int) (err error) {
	for _, mode := range []uint32{unix.XDP_FLAGS_SKB_MODE, unix.XDP_FLAGS_DRV_MODE} {
		r := newRequest(unix.RTM_SETLINK, linkHeader(index, 0))
		r.nest(unix.IFLA_XDP, func(e *netlink.AttributeEncoder) {
			e.Int32(unix.IFLA_XDP_FD, -1)
			e.Uint32(unix.IFLA_XDP_FLAGS, mode)
		})
		err = errors.Join(err, c.do(r, 0))
	}
	return err
}

// DeleteLink removes an interface.
func (c *Conn) DeleteLink(index int) error {
	return ignoreNotFound(c.do(newRequest(unix.RTM_DELLINK, linkHeader(index, 0)), 0))
}

// LinkDrops are the packets that the kernel has dropped at an interface.
type LinkDrops struct{ Received, Sent uint64 }

// Drops reads an interface's rx_dropped and tx_dropped.
func (c *Conn) Drops(index int) (LinkDrops, error) {
	const rxDropped, txDropped = 6 * 8, 7 * 8 // in struct rtnl_link_stats64
	return get(c, newRequest(unix.RTM_GETLINK, linkHeader(index, 0)), func(message []byte) (drops LinkDrops, err error) {
		err = walk(message, unix.SizeofIfInfomsg, func(d *netlink.AttributeDecoder) {
			if d.Type() != unix.IFLA_STATS64 {
				return
			}
			if b := d.Bytes(); len(b) >= txDropped+8 {
				drops = LinkDrops{native.Uint64(b[rxDropped:]), native.Uint64(b[txDropped:])}
			}
		})
		return drops, err
	})
}
