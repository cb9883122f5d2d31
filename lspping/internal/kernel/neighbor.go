package kernel

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"
)

const (
	// resolveTimeout covers the kernel's three solicitations, a second apart.
	resolveTimeout = 4 * time.Second
	resolvePoll    = 10 * time.Millisecond
)

// LinkTo returns the index of the interface that addr is a neighbor on.
func (c *Conn) LinkTo(addr netip.Addr) (index int, err error) {
	route, err := c.netlink.RouteTo(addr)
	if err != nil {
		return 0, fmt.Errorf("no route to next hop %v: %w", addr, err)
	}
	if !route.Unicast() || route.Gateway.IsValid() || route.Interface == 0 {
		return 0, fmt.Errorf("next hop %v is not a neighbor on a connected network", addr)
	}
	return route.Interface, nil
}

// Resolve returns a next hop's link-layer address. It starts ARP or neighbor discovery if necessary.
func (c *Conn) Resolve(ctx context.Context, hop NextHop) (net.HardwareAddr, error) {
	if hop.Link.NoARP {
		return nil, nil
	}
	if !hop.Gateway.IsValid() {
		return nil, fmt.Errorf("the next hop on %s has no IP address", hop.Link.Name)
	}
	// The table is read first, because SolicitNeighbor would make a permanent entry dynamic.
	if mac := c.cachedMAC(hop); len(mac) > 0 {
		return mac, nil
	}
	if err := c.netlink.SolicitNeighbor(hop.Link.Index, hop.Gateway); err != nil {
		return nil, fmt.Errorf("resolve next hop %v on %s: %w", hop.Gateway, hop.Link.Name, err)
	}
	deadline := time.Now().Add(resolveTimeout)
	for {
		if mac := c.cachedMAC(hop); len(mac) > 0 {
			return mac, nil
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("next hop %v does not answer on %s", hop.Gateway, hop.Link.Name)
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(resolvePoll):
		}
	}
}

func (c *Conn) cachedMAC(hop NextHop) net.HardwareAddr {
	mac, _ := c.netlink.NeighborAddress(hop.Link.Index, hop.Gateway) // An error means that there is no entry yet.
	return mac
}
