package frrbridge

import (
	"encoding/binary"
	"net/netip"

	"github.com/nrpd/nrpd/zapi"
)

// A marker follows a batch of requests for SIDs. FRR 10.5 to 10.7 never send a
// refusal, and a timeout cannot tell a refusal from a busy zebra. But zebra
// handles a client's messages in order, and answers every request to track an
// address. So a request that is still unanswered when the marker is answered was refused.
type marker uint64

// markerPrefix is the discard prefix of RFC 6666, which nobody else tracks.
var markerPrefix = netip.MustParsePrefix("100::/64")

func (m marker) requests() []zapi.Request {
	b := markerPrefix.Addr().As16()
	binary.BigEndian.PutUint64(b[8:], uint64(m))
	addr := netip.AddrFrom16(b)
	return []zapi.Request{zapi.Track{Addr: addr}, zapi.Untrack{Addr: addr}}
}

// markerOf returns the marker that a tracked address stands for, if any.
func markerOf(addr netip.Addr) (marker, bool) {
	b := addr.As16()
	return marker(binary.BigEndian.Uint64(b[8:])), markerPrefix.Contains(addr)
}
