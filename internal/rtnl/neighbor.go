package rtnl

import (
	"net"
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// From linux/neighbor.h.
const (
	ndaProtocol   = 12
	ndaFlagsExt   = 15
	ntfExtManaged = 1
)

// Neighbor is an entry of the IPv6 neighbor table.
type Neighbor struct {
	Interface int
	Address   netip.Addr
	MAC       [6]byte
	// Resolved and Failed are both false while the kernel is still asking.
	Resolved, Failed bool
	// Static is set for an entry that the kernel never probes.
	Static bool
	// Managed is set if the kernel probes it even without traffic.
	Managed  bool
	Protocol uint8
}

func decodeNeighbor(message []byte) (Neighbor, error) {
	var n Neighbor
	err := walk(message, unix.SizeofNdMsg, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case unix.NDA_DST:
			n.Address = address(d.Bytes())
		case unix.NDA_LLADDR:
			copy(n.MAC[:], d.Bytes())
		case ndaProtocol:
			n.Protocol = d.Uint8()
		case ndaFlagsExt:
			n.Managed = d.Uint32()&ntfExtManaged != 0
		}
	})
	if err != nil {
		return n, err
	}
	state := native.Uint16(message[8:])
	n.Interface = indexOf(message)
	n.Static = state&(unix.NUD_PERMANENT|unix.NUD_NOARP) != 0 || message[10]&unix.NTF_EXT_LEARNED != 0
	n.Resolved = state&^(unix.NUD_INCOMPLETE|unix.NUD_FAILED) != 0
	n.Failed = state&unix.NUD_FAILED != 0
	return n, nil
}

func neighborRequest(kind netlink.HeaderType, ifindex int, addr netip.Addr) request {
	r := newRequest(kind, indexed(unix.SizeofNdMsg, family(addr), ifindex))
	r.Bytes(unix.NDA_DST, addr.AsSlice())
	return r
}

// Neighbors lists the IPv6 neighbor table.
func (c *Conn) Neighbors() ([]Neighbor, error) {
	return dump(c, newRequest(unix.RTM_GETNEIGH, indexed(unix.SizeofNdMsg, unix.AF_INET6, 0)), decodeNeighbor)
}

// Neighbor reads an entry. A missing one is the zero value.
func (c *Conn) Neighbor(ifindex int, addr netip.Addr) (Neighbor, error) {
	n, err := get(c, neighborRequest(unix.RTM_GETNEIGH, ifindex, addr), decodeNeighbor)
	return n, ignoreNotFound(err)
}

// NeighborAddress returns the link-layer address, of any length, of an IPv4 or IPv6
// neighbor. It is empty while the neighbor is not resolved. A missing entry is an error.
func (c *Conn) NeighborAddress(ifindex int, addr netip.Addr) (net.HardwareAddr, error) {
	return get(c, neighborRequest(unix.RTM_GETNEIGH, ifindex, addr), func(message []byte) (mac net.HardwareAddr, err error) {
		err = walk(message, unix.SizeofNdMsg, func(d *netlink.AttributeDecoder) {
			if d.Type() == unix.NDA_LLADDR {
				mac = d.Bytes()
			}
		})
		return mac, err
	})
}

// SolicitNeighbor starts ARP or neighbor discovery for an address, once. It also makes a
// permanent entry dynamic, so call it only for a neighbor that is not resolved.
func (c *Conn) SolicitNeighbor(ifindex int, addr netip.Addr) error {
	r := neighborRequest(unix.RTM_NEWNEIGH, ifindex, addr)
	r.header[10] = unix.NTF_USE
	return c.do(r, netlink.Create)
}

// ProbeNeighbor starts unreachability detection for a resolved neighbor at once. The
// entry stays in use meanwhile, but is no longer managed or permanent.
func (c *Conn) ProbeNeighbor(ifindex int, addr netip.Addr) error {
	r := neighborRequest(unix.RTM_NEWNEIGH, ifindex, addr)
	native.PutUint16(r.header[8:], unix.NUD_PROBE)
	return ignoreNotFound(c.do(r, 0))
}

// ManageNeighbor has the kernel resolve an address now and keep it resolved.
func (c *Conn) ManageNeighbor(ifindex int, addr netip.Addr) error {
	r := neighborRequest(unix.RTM_NEWNEIGH, ifindex, addr)
	r.Uint32(ndaFlagsExt, ntfExtManaged)
	r.Uint8(ndaProtocol, Protocol)
	return c.do(r, netlink.Create|netlink.Replace)
}

// ReleaseNeighbor makes a managed entry an ordinary one. Deleting it would
// disturb the other traffic to that neighbor.
func (c *Conn) ReleaseNeighbor(ifindex int, addr netip.Addr) error {
	r := neighborRequest(unix.RTM_NEWNEIGH, ifindex, addr)
	r.header[10] = unix.NTF_USE
	return ignoreNotFound(c.do(r, netlink.Replace))
}
