package line

import (
	"cmp"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/lines"
)

const (
	minIPv6MTU  = 1280
	ethernetMTU = 1500
	jumboMTU    = 8000
)

// innerMTU returns the longest packet that a path carries, or zero if that is not known.
func (net *network) innerMTU(hops []lines.Hop) (mtu int, narrowest *fleet.Port) {
	const outerHeaders, perSegment = 48, 16
	narrow := func(port *fleet.Port, encapsulated bool) {
		if port == nil || port.MTU == 0 {
			return
		}
		fits := int(port.MTU)
		if encapsulated {
			fits -= outerHeaders + perSegment*len(hops)
		}
		if narrowest == nil || fits < mtu {
			mtu, narrowest = fits, port
		}
	}
	for i, hop := range hops {
		// The last SID removes the headers before the link. The headend allows for them in any case.
		last := i == len(hops)-1
		narrow(net.Port(hop.Node, hop.Link), !last || i == 0)
		narrow(net.Port(hop.Peer, hop.PeerLink), !last)
	}
	return mtu, narrowest
}

// linksMTU is the least innerMTU of a line's routes, so it holds after a failover too.
func (net *network) linksMTU(l *lines.Line) (mtu int, narrowest *fleet.Port) {
	for _, r := range l.Routes() {
		if fits, port := net.innerMTU(r.Hops); port != nil && (narrowest == nil || fits < mtu) {
			mtu, narrowest = fits, port
		}
	}
	return mtu, narrowest
}

// customerMTU is linksMTU, or less if a headend's reply says that it has learned less.
func (net *network) customerMTU(l *lines.Line, replies map[string]fleet.Reply) int {
	mtu, _ := net.linksMTU(l)
	for _, r := range l.Routes() {
		reply := replies[r.Headend()]
		if reply.Err != nil {
			continue
		}
		if learned := int(l.PolicyPath(r.Endpoint).State().MTU().In(reply.Root).Get()); learned != 0 {
			mtu = min(cmp.Or(mtu, learned), learned)
		}
	}
	return mtu
}

// noteMTU tells the operator if a line cannot carry Ethernet's packets.
func (op *operation) noteMTU(net *network, l *lines.Line) {
	switch mtu, narrowest := net.linksMTU(l); {
	case narrowest == nil:
	case mtu < minIPv6MTU:
		op.notef("line %s carries packets of only %d bytes, and loses longer ones of IPv6, which needs %d; raise the MTU of %s",
			l.Name, mtu, minIPv6MTU, narrowest)
	case mtu < ethernetMTU:
		op.notef("line %s carries packets of only %d bytes; for %d, the MTU of %s must be %d",
			l.Name, mtu, ethernetMTU, narrowest, int(narrowest.MTU)+ethernetMTU-mtu)
	}
}
