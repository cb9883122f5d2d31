package icmp

import (
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

// Token is the random mark of an MTU probe. Only a router on the path can quote it.
type Token [16]byte

// MTUProbe is a packet that draws Packet Too Big from a link that it does not fit.
// Nothing follows its SRH but padding, so it ends at the last SID.
type MTUProbe struct {
	Source   netip.Addr
	Segments []netip.Addr
	// Size counts from the IPv6 header.
	Size  uint32
	Token Token
}

func (p MTUProbe) packet() []byte {
	const hopLimit = 255
	size := max(int(p.Size), int(bpf.Overhead(len(p.Segments)))+len(p.Token))
	last := byte(len(p.Segments) - 1)
	b := network.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(size-ipv6Header))
	b = slices.Concat(b, []byte{routing, hopLimit}, p.Source.AsSlice(), p.Segments[0].AsSlice())
	b = append(b, noNextHeader, 2*(last+1), segmentRouting, last, last, 0, 0, 0)
	for _, segment := range slices.Backward(p.Segments) {
		b = append(b, segment.AsSlice()...)
	}
	b = append(b, p.Token[:]...)
	return append(b, make([]byte, size-len(b))...)
}
