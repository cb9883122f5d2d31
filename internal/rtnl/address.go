package rtnl

import (
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

func decodeAddress(message []byte) (p netip.Prefix, err error) {
	err = walk(message, unix.SizeofIfAddrmsg, func(d *netlink.AttributeDecoder) {
		// With a peer, IFA_ADDRESS is the peer's.
		if d.Type() == unix.IFA_LOCAL || d.Type() == unix.IFA_ADDRESS && !p.IsValid() {
			p = netip.PrefixFrom(address(d.Bytes()), int(message[1]))
		}
	})
	return p, err
}

func (c *Conn) addresses(family uint8, index int) ([]netip.Prefix, error) {
	prefixes, err := dump(c, newRequest(unix.RTM_GETADDR, indexed(unix.SizeofIfAddrmsg, family, index)), decodeAddress)
	return prefixes, ignoreNotFound(err)
}

// Addresses lists an interface's IPv6 addresses.
func (c *Conn) Addresses(index int) ([]netip.Prefix, error) { return c.addresses(unix.AF_INET6, index) }

// IPv4Addresses lists an interface's IPv4 addresses.
func (c *Conn) IPv4Addresses(index int) ([]netip.Prefix, error) {
	return c.addresses(unix.AF_INET, index)
}

// InterfaceAddress is an address with its interface.
type InterfaceAddress struct {
	Interface int
	Prefix    netip.Prefix
}

// AllAddresses lists the IPv4 and IPv6 addresses of all interfaces.
func (c *Conn) AllAddresses() ([]InterfaceAddress, error) {
	r := newRequest(unix.RTM_GETADDR, indexed(unix.SizeofIfAddrmsg, unix.AF_UNSPEC, 0))
	all, err := dump(c, r, func(message []byte) (InterfaceAddress, error) {
		prefix, err := decodeAddress(message)
		if err != nil {
			return InterfaceAddress{}, err
		}
		return InterfaceAddress{indexOf(message), prefix}, nil
	})
	return slices.DeleteFunc(all, func(a InterfaceAddress) bool { return !a.Prefix.IsValid() }), err
}

// DeleteAddress takes an address off an interface.
func (c *Conn) DeleteAddress(index int, p netip.Prefix) error {
	r := newRequest(unix.RTM_DELADDR, indexed(unix.SizeofIfAddrmsg, family(p.Addr()), index))
	r.header[1] = uint8(p.Bits())
	r.Bytes(unix.IFA_LOCAL, p.Addr().AsSlice())
	return ignoreNotFound(c.do(r, 0))
}
