package firewall

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

// Interface is a network interface. The zero value stands for any.
type Interface struct {
	Name  string
	Index int
}

// Packets are all those between two prefixes, with any protocol and ports.
type Packets struct {
	// From is not valid if the senders are unknown.
	From, To netip.Prefix
	In, Out  Interface
	// Echo narrows them to ICMPv6 echo requests for this host.
	Echo bool
}

// The states of connection tracking, as `ct state` has them.
const (
	stateUnknown     = 0
	stateEstablished = 1 << 1
	stateNew         = 1 << 3
)

func (p Packets) family() uint8 {
	if p.To.Addr().Is4() {
		return unix.NFPROTO_IPV4
	}
	return unix.NFPROTO_IPV6
}

func (p Packets) header(base uint32) bits {
	const echoRequest = 128
	switch {
	case base == unix.NFT_PAYLOAD_TRANSPORT_HEADER && p.Echo:
		return exactly(echoRequest, 0)
	case base != unix.NFT_PAYLOAD_NETWORK_HEADER:
		return bits{}
	}
	header := unknown(40)
	source, destination := uint32(8), uint32(24)
	if p.To.Addr().Is4() {
		source, destination = 12, 16
	}
	if p.From.IsValid() {
		header.put(source, anyIn(p.From))
	}
	if p.To.IsValid() {
		header.put(destination, anyIn(p.To))
	}
	if p.Echo {
		header.put(6, exactly(unix.IPPROTO_ICMPV6))
	}
	return header
}

// meta returns false for a key whose value it does not know.
func (p Packets) meta(key uint32) (bits, bool) {
	switch key {
	case unix.NFT_META_NFPROTO:
		return exactly(p.family()), true
	case unix.NFT_META_PROTOCOL:
		if p.To.Addr().Is4() {
			return exactly(0x08, 0x00), true
		}
		return exactly(0x86, 0xdd), true
	case unix.NFT_META_L4PROTO:
		return exactly(unix.IPPROTO_ICMPV6), p.Echo
	case unix.NFT_META_IIF:
		return hostOrder(uint32(p.In.Index)), p.In.Index != 0
	case unix.NFT_META_OIF:
		return hostOrder(uint32(p.Out.Index)), p.Out.Index != 0
	case unix.NFT_META_IIFNAME:
		return p.In.padded(), p.In.Index != 0
	case unix.NFT_META_OIFNAME:
		return p.Out.padded(), p.Out.Index != 0
	}
	return bits{}, false
}

func hostOrder(n uint32) bits { return exactly(binary.NativeEndian.AppendUint32(nil, n)...) }

func (i Interface) padded() bits {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, i.Name)
	return exactly(padded...)
}
