package kernel

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// resolveTimeout covers the kernel's three solicitations, a second apart.
const resolveTimeout = 4 * time.Second

func family(addr netip.Addr) byte {
	if addr.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

// LinkTo returns the index of the interface that addr is a neighbor on.
func (c *Conn) LinkTo(addr netip.Addr) (index int, err error) {
	header := make([]byte, unix.SizeofRtMsg)
	header[0], header[1] = family(addr), byte(addr.BitLen())
	attrs := []netlink.Attribute{{Type: unix.RTA_DST, Data: addr.AsSlice()}}
	err = c.ask(unix.RTM_GETROUTE, 0, header, attrs, func(header []byte, attrs attributes) error {
		if header[7] == unix.RTN_UNICAST && attrs[unix.RTA_GATEWAY] == nil && attrs[unix.RTA_VIA] == nil {
			index = attrs.number(unix.RTA_OIF)
		}
		return nil
	})
	if err != nil {
		return 0, fmt.Errorf("no route to next hop %v: %w", addr, err)
	}
	if index == 0 {
		return 0, fmt.Errorf("next hop %v is not a neighbor on a connected network", addr)
	}
	return index, nil
}

// Resolve returns a next hop's link-layer address, asking the kernel to find it if need be.
func (c *Conn) Resolve(ctx context.Context, hop NextHop) (mac net.HardwareAddr, err error) {
	if hop.Link.NoARP {
		return nil, nil
	}
	if !hop.Gateway.IsValid() {
		return nil, fmt.Errorf("the next hop on %s has no IP address", hop.Link.Name)
	}
	header := make([]byte, unix.SizeofNdMsg)
	header[0] = family(hop.Gateway)
	native.PutUint32(header[4:], uint32(hop.Link.Index))
	attrs := []netlink.Attribute{{Type: unix.NDA_DST, Data: hop.Gateway.AsSlice()}}
	known := func() bool {
		// An error means that there is no entry yet.
		_ = c.ask(unix.RTM_GETNEIGH, 0, header, attrs, func(_ []byte, attrs attributes) error {
			mac = attrs[unix.NDA_LLADDR]
			return nil
		})
		return len(mac) > 0
	}
	// NTF_USE strips an entry of NUD_PERMANENT, so it must not touch one that is usable.
	if known() {
		return mac, nil
	}
	use := append([]byte(nil), header...)
	use[10] = unix.NTF_USE
	if err := c.ask(unix.RTM_NEWNEIGH, netlink.Create|netlink.Acknowledge, use, attrs, nil); err != nil {
		return nil, fmt.Errorf("resolve next hop %v on %s: %w", hop.Gateway, hop.Link.Name, err)
	}
	for deadline := time.Now().Add(resolveTimeout); !known(); {
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("next hop %v does not answer on %s", hop.Gateway, hop.Link.Name)
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(10 * time.Millisecond):
		}
	}
	return mac, nil
}
