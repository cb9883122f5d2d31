package zapi

import (
	"bytes"
	"net/netip"
)

// Event is a message from zebra.
type Event interface{ event() }

// Capabilities answers [Hello].
type Capabilities struct {
	MPLS bool
	// MaxNextHops is the most that a route may have. zebra drops one with more.
	MaxNextHops int
}

// RouterID is zebra's router ID, which is 0.0.0.0 while it has none.
type RouterID struct{ Addr netip.Addr }

// InterfaceChange says what happened to an [Interface].
type InterfaceChange uint8

// The changes.
const (
	InterfaceAdded InterfaceChange = iota
	InterfaceDeleted
	InterfaceUp
	InterfaceDown
)

// Interface describes an interface.
type Interface struct {
	Change InterfaceChange
	Name   string
	Index  int
	// Running is set when it is up and has a carrier.
	Running bool
	// Speed is in Mbit/s.
	Speed, MTU uint32
}

// Address says that an interface has, or no longer has, an address.
type Address struct {
	Interface int
	Prefix    netip.Prefix
	Deleted   bool
}

// RouteResult is the result of adding or deleting a route.
type RouteResult uint32

// The results, as zebra numbers them.
const (
	RouteFailed RouteResult = iota
	RouteOutranked
	RouteInstalled
	RouteRemoved
	RouteRemovalFailed
)

// RouteNote reports the result for one of the client's routes.
type RouteNote struct {
	Prefix netip.Prefix
	Result RouteResult
}

// ResolvedHop is a next hop to a tracked address.
type ResolvedHop struct {
	// Interface is an ifindex.
	Interface int
	// Gateway is the zero value when the address is on the link.
	Gateway netip.Addr
	// Labels are the MPLS labels pushed, outermost first.
	Labels []uint32
}

// Resolution answers [Track].
type Resolution struct {
	Addr netip.Addr
	// Route is the prefix that the address resolves through.
	Route  netip.Prefix
	Metric uint32
	// NextHops is empty when the address is unreachable or blackholed.
	NextHops []ResolvedHop
}

// LocatorChange says that a locator was configured, changed or removed. Not
// every release tells every client.
type LocatorChange struct {
	Locator string
	Deleted bool
}

// Chunk says that a [GetChunk] was granted.
type Chunk struct {
	Locator string
	Prefix  netip.Prefix
}

// SIDResult is the outcome of a request to the SID manager.
type SIDResult uint32

// The results, as zebra numbers them.
const (
	SIDRefused SIDResult = iota
	SIDReserved
	SIDReleased
	SIDReleaseFailed
)

// SIDNote answers [ReserveSID] and [ReleaseSID].
type SIDNote struct {
	SID    netip.Addr
	Result SIDResult
}

// Rejection says that zebra did not know some request's VRF (code 1) or
// command (code 2). It does not say which request's.
type Rejection struct{ Code uint32 }

func (Capabilities) event()  {}
func (RouterID) event()      {}
func (Interface) event()     {}
func (Address) event()       {}
func (RouteNote) event()     {}
func (Resolution) event()    {}
func (LocatorChange) event() {}
func (Chunk) event()         {}
func (SIDNote) event()       {}
func (Rejection) event()     {}

// decodeBody reads no further than the last field that an event holds, because
// new releases often append fields.
func (c *Codec) decodeBody(cmd command, r *reader) Event {
	switch cmd {
	case cmdCapabilities:
		// This is the one message whose size tells releases apart.
		if len(r.rest) != c.capabilitiesSize {
			r.fail("%d bytes, want %d", len(r.rest), c.capabilitiesSize)
		}
		r.bytes(c.backendSize)
		return Capabilities{MPLS: r.number(1) != 0, MaxNextHops: int(r.number(4))}
	case cmdRouterIDUpdate:
		return RouterID{r.interfaceAddress().Addr()}
	case cmdInterfaceAdd:
		return c.decodeInterface(r, InterfaceAdded)
	case cmdInterfaceDelete:
		return c.decodeInterface(r, InterfaceDeleted)
	case cmdInterfaceUp:
		return c.decodeInterface(r, InterfaceUp)
	case cmdInterfaceDown:
		return c.decodeInterface(r, InterfaceDown)
	case cmdAddressAdd, cmdAddressDelete:
		index := int(r.number(4))
		r.bytes(1) // flags
		return Address{Interface: index, Prefix: r.interfaceAddress(), Deleted: cmd == cmdAddressDelete}
	case cmdRouteNotify:
		result := RouteResult(r.native())
		return RouteNote{Prefix: r.prefix(1), Result: result}
	case cmdNextHopUpdate:
		return c.decodeResolution(r)
	case cmdLocatorAdd, cmdLocatorDelete:
		return LocatorChange{Locator: r.name(), Deleted: cmd == cmdLocatorDelete}
	case cmdGetChunk:
		name := r.name()
		bits := r.number(2)
		return Chunk{Locator: name, Prefix: r.prefixOf(r.addr(familyIPv6), bits)}
	case cmdSIDNotify:
		// The SID's own field is zero after a release, so take it from our context.
		result := SIDResult(r.native())
		r.bytes(8) // behavior, nh4
		return SIDNote{SID: r.addr(familyIPv6), Result: result}
	case cmdError:
		return Rejection{r.native()}
	default:
		return nil
	}
}

func (c *Codec) decodeInterface(r *reader, change InterfaceChange) Interface {
	const upAndRunning = 0x41 // IFF_UP | IFF_RUNNING
	name, _, _ := bytes.Cut(r.bytes(16), []byte{0})
	i := Interface{Change: change, Name: string(name), Index: int(r.number(4))}
	r.bytes(1 + 4) // status, upper half of the flags
	i.Running = r.number(4)&upAndRunning == upAndRunning
	r.bytes(2 + 4) // PTM, metric
	i.Speed = r.number(4)
	if c.txqlen {
		r.bytes(4)
	}
	i.MTU = r.number(4)
	return i
}

func (c *Codec) decodeResolution(r *reader) Resolution {
	hasColor := r.number(4)&routeHasColor != 0
	r.bytes(2) // SAFI
	res := Resolution{Addr: r.prefix(2).Addr(), Route: r.prefix(2)}
	if hasColor {
		r.bytes(4)
	}
	r.bytes(1 + 2 + 1) // route type, instance, distance
	res.Metric = r.number(4)
	for n := r.number(c.nextHopCountSize); n > 0 && r.err == nil; n-- {
		if hop, forwards := c.decodeNextHop(r, hasColor); forwards {
			res.NextHops = append(res.NextHops, hop)
		}
	}
	return res
}

func (c *Codec) decodeNextHop(r *reader, hasColor bool) (hop ResolvedHop, forwards bool) {
	r.bytes(4) // VRF
	kind, flags := r.number(1), r.number(1)
	switch kind {
	case hopInterface:
	case hopIPv4, hopIPv4Interface:
		hop.Gateway = r.addr(familyIPv4)
	case hopIPv6, hopIPv6Interface:
		hop.Gateway = r.addr(familyIPv6)
	case hopBlackhole:
		r.bytes(1)
	default:
		r.fail("unknown type %d of next hop", kind)
	}
	if kind != hopBlackhole {
		hop.Interface = int(r.number(4))
	}
	if flags&hopHasLabels != 0 {
		n := r.number(1)
		if c.labelType {
			r.bytes(1)
		}
		for ; n > 0 && r.err == nil; n-- {
			hop.Labels = append(hop.Labels, r.native())
		}
	}
	c.skipNextHopTail(r, flags, hasColor)
	return hop, kind != hopBlackhole
}

func (c *Codec) skipNextHopTail(r *reader, flags uint32, hasColor bool) {
	if flags&hopHasWeight != 0 {
		r.bytes(c.weightSize)
	}
	if flags&hopHasMAC != 0 {
		r.bytes(6)
	}
	if hasColor {
		r.bytes(4)
	}
	if flags&hopHasBackup != 0 {
		r.bytes(int(r.number(1)))
	}
	if flags&hopHasSeg6Local != 0 {
		r.bytes(4 + c.seg6LocalSize)
	}
	if flags&hopHasSeg6 != 0 {
		segments := 1
		if c.segmentCount {
			segments = int(r.number(1))
		}
		r.bytes(16 * segments)
		if c.segmentBehavior {
			r.bytes(4)
		}
	}
}
