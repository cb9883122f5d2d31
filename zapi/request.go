package zapi

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
)

const (
	// MaxLocatorName is the longest name of a locator. Most releases copy a
	// longer one past the end of a buffer, and zebra crashes.
	MaxLocatorName = 255
	// MaxNextHops is the most next hops of a route. A zebra may take fewer:
	// see [Capabilities].
	MaxNextHops = 64
)

// Request is a message to zebra.
type Request interface {
	command() command
	appendBody(b []byte, c *Codec) ([]byte, error)
}

// Hello opens a session, and is answered by [Capabilities].
type Hello struct{}

// WatchRoutes asks for a [RouteNote] about each route that the client adds.
type WatchRoutes struct{}

// WatchRouterID asks for the IPv4 [RouterID], now and whenever it changes.
type WatchRouterID struct{}

// WatchInterfaces asks for every [Interface] and [Address]. zebra does not mark the end of the list.
type WatchInterfaces struct{}

// Track asks for a [Resolution] of an address, now and whenever it changes.
// A default route counts only if FRR is configured with resolve-via-default.
type Track struct{ Addr netip.Addr }

// Untrack ends a [Track].
type Untrack struct{ Addr netip.Addr }

// NextHop is a next hop of a route.
type NextHop struct {
	// Interface is an ifindex.
	Interface int
	// Gateway is the zero value for a route that names only the interface.
	Gateway netip.Addr
	// EndX makes the hop a seg6local End.X towards Gateway. Interface is then
	// only the route's device: the kernel routes to Gateway, so it must be global.
	EndX bool
}

// AddRoute adds or replaces the client's route to a prefix.
type AddRoute struct {
	Prefix   netip.Prefix
	NextHops []NextHop
}

// DeleteRoute removes the client's route to a prefix.
type DeleteRoute struct{ Prefix netip.Prefix }

// DeleteLeftover removes the client's route to a prefix from before zebra was
// killed. The next zebra adopts it from the kernel under instance 0, and 10.3
// then always prefers it to the one that the client adds.
type DeleteLeftover DeleteRoute

// GetChunk claims a whole locator. It is answered by [Chunk], or not at all if
// the locator is unknown or a client of another route type has it.
type GetChunk struct{ Locator string }

// ReleaseChunk releases a locator. Disconnecting does not release it.
type ReleaseChunk struct{ Locator string }

// ReserveSID claims a SID from the SID manager, and is answered by [SIDNote].
//
// The manager indexes SIDs by context, and zebra 10.3 crashes after an explicit
// request under a context that isisd holds too. The context sent is End.X with
// the SID itself as the neighbor, which no other client has a use for.
type ReserveSID struct {
	Locator string
	SID     netip.Addr
}

// ReleaseSID undoes a [ReserveSID].
type ReleaseSID ReserveSID

func (Hello) command() command           { return cmdHello }
func (WatchRoutes) command() command     { return cmdRouteNotifyRequest }
func (WatchRouterID) command() command   { return cmdRouterIDAdd }
func (WatchInterfaces) command() command { return cmdInterfaceAdd }
func (Track) command() command           { return cmdNextHopRegister }
func (Untrack) command() command         { return cmdNextHopUnregister }
func (AddRoute) command() command        { return cmdRouteAdd }
func (DeleteRoute) command() command     { return cmdRouteDelete }
func (DeleteLeftover) command() command  { return cmdRouteDelete }
func (GetChunk) command() command        { return cmdGetChunk }
func (ReleaseChunk) command() command    { return cmdReleaseChunk }
func (ReserveSID) command() command      { return cmdGetSID }
func (ReleaseSID) command() command      { return cmdReleaseSID }

func (Hello) appendBody(b []byte, c *Codec) ([]byte, error) {
	b = append(b, c.sharp, 0, c.instance)
	b = append(b, 0, 0, 0, 0) // session
	if c.helloNotify {
		b = append(b, 1)
	}
	return append(b, 0), nil // not synchronous
}

func (WatchRoutes) appendBody(b []byte, _ *Codec) ([]byte, error) { return append(b, 1), nil }

func (WatchRouterID) appendBody(b []byte, _ *Codec) ([]byte, error) {
	return append(b, 0, afiIPv4), nil
}

func (WatchInterfaces) appendBody(b []byte, _ *Codec) ([]byte, error) { return b, nil }

func (t Track) appendBody(b []byte, _ *Codec) ([]byte, error) {
	if !t.Addr.IsValid() {
		return nil, errors.New("no address")
	}
	// The flags stay clear: zebra shares them among all who track the address.
	b = append(b, 0, 0, 0, safiUnicast, 0, family(t.Addr), byte(t.Addr.BitLen()))
	return append(b, t.Addr.AsSlice()...), nil
}

func (u Untrack) appendBody(b []byte, c *Codec) ([]byte, error) { return Track(u).appendBody(b, c) }

// Check reports why the route cannot be sent to any release.
func (r AddRoute) Check() error {
	if err := checkPrefix(r.Prefix); err != nil {
		return err
	}
	if n := len(r.NextHops); n == 0 || n > MaxNextHops {
		return fmt.Errorf("route to %s has %d next hops; want 1 to %d", r.Prefix, n, MaxNextHops)
	}
	for _, hop := range r.NextHops {
		switch {
		case hop.Interface <= 0 || hop.Interface != int(int32(hop.Interface)):
			return fmt.Errorf("route to %s: %d is not an interface index", r.Prefix, hop.Interface)
		case hop.EndX && (!hop.Gateway.Is6() || !r.Prefix.Addr().Is6()):
			return fmt.Errorf("route to %s: End.X needs an IPv6 prefix and gateway", r.Prefix)
		case hop.Gateway.Is4() && r.Prefix.Addr().Is6():
			return fmt.Errorf("route to %s: gateway %s is IPv4", r.Prefix, hop.Gateway)
		}
	}
	return nil
}

func (r AddRoute) appendBody(b []byte, c *Codec) ([]byte, error) {
	if err := r.Check(); err != nil {
		return nil, err
	}
	b = c.appendRouteHead(b, r.Prefix, routeHasNextHops)
	b = binary.BigEndian.AppendUint16(b, uint16(len(r.NextHops)))
	for _, hop := range r.NextHops {
		b = c.appendNextHop(b, hop)
	}
	return b, nil
}

func (r DeleteRoute) appendBody(b []byte, c *Codec) ([]byte, error) {
	if err := checkPrefix(r.Prefix); err != nil {
		return nil, err
	}
	return c.appendRouteHead(b, r.Prefix, 0), nil
}

func (r DeleteLeftover) appendBody(b []byte, c *Codec) ([]byte, error) {
	adopter := *c
	adopter.instance = 0
	return DeleteRoute(r).appendBody(b, &adopter)
}

func checkPrefix(p netip.Prefix) error {
	if !p.IsValid() || p != p.Masked() {
		return fmt.Errorf("%s is not a network prefix", p)
	}
	return nil
}

func (c *Codec) appendRouteHead(b []byte, p netip.Prefix, message uint32) []byte {
	b = append(b, c.sharp, 0, c.instance)
	b = append(b, 0, 0, 0, 0) // flags
	b = binary.BigEndian.AppendUint32(b, message)
	b = append(b, safiUnicast, family(p.Addr()), byte(p.Bits()))
	return append(b, p.Addr().AsSlice()[:(p.Bits()+7)/8]...)
}

func (c *Codec) appendNextHop(b []byte, hop NextHop) []byte {
	b = append(b, 0, 0, 0, 0) // VRF
	switch {
	case hop.EndX:
		b = append(b, hopInterface, hopHasSeg6Local)
	case hop.Gateway.Is4():
		b = append(append(b, hopIPv4Interface, 0), hop.Gateway.AsSlice()...)
	case hop.Gateway.Is6():
		b = append(append(b, hopIPv6Interface, 0), hop.Gateway.AsSlice()...)
	default:
		b = append(b, hopInterface, 0)
	}
	b = binary.BigEndian.AppendUint32(b, uint32(hop.Interface))
	if !hop.EndX {
		return b
	}
	// The context is raw C memory: nh4, nh6, table, then what the release adds.
	var context [40]byte
	copy(context[4:], hop.Gateway.AsSlice())
	return append(binary.BigEndian.AppendUint32(b, actionEndX), context[:c.seg6LocalSize]...)
}

func (g GetChunk) appendBody(b []byte, _ *Codec) ([]byte, error) { return appendName(b, g.Locator) }

func (r ReleaseChunk) appendBody(b []byte, _ *Codec) ([]byte, error) {
	return appendName(b, r.Locator)
}

// Flags of a request to the SID manager.
const (
	sidHasValue   = 1
	sidHasLocator = 2
)

func (r ReserveSID) appendBody(b []byte, c *Codec) ([]byte, error) {
	b, err := c.appendSIDContext(b, r.SID)
	if err != nil {
		return nil, err
	}
	b = append(append(b, sidHasValue|sidHasLocator), r.SID.AsSlice()...)
	return appendName(b, r.Locator)
}

func (r ReleaseSID) appendBody(b []byte, c *Codec) ([]byte, error) {
	b, err := c.appendSIDContext(b, r.SID)
	if err != nil || !c.releaseByLocator {
		return b, err
	}
	return appendName(append(b, sidHasLocator), r.Locator)
}

func (c *Codec) appendSIDContext(b []byte, sid netip.Addr) ([]byte, error) {
	// A link-local SID could be a real neighbor's address, and so isisd's context.
	if !sid.Is6() || sid.Is4In6() || !sid.IsGlobalUnicast() {
		return nil, fmt.Errorf("SID %s is not a global IPv6 address", sid)
	}
	// The context is raw C memory: behavior, nh4, nh6, VRF, then what the release adds.
	var context [32]byte
	binary.NativeEndian.PutUint32(context[:], actionEndX)
	copy(context[8:], sid.AsSlice())
	return append(b, context[:c.sidContextSize]...), nil
}

func appendName(b []byte, name string) ([]byte, error) {
	if name == "" || len(name) > MaxLocatorName {
		return nil, fmt.Errorf("locator name has %d bytes; want 1 to %d", len(name), MaxLocatorName)
	}
	return append(binary.BigEndian.AppendUint16(b, uint16(len(name))), name...), nil
}

func family(addr netip.Addr) byte {
	if addr.Is4() {
		return familyIPv4
	}
	return familyIPv6
}
