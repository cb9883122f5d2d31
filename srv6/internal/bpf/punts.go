package bpf

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/cilium/ebpf/ringbuf"
)

// Punt is a packet that is to be answered with ICMP.
type Punt struct {
	SID netip.Addr
	// Type and Code are those of the ICMPv6 error, for an IPv4 packet too. An
	// echo request has its own type.
	Type, Code uint8
	// Parameter is the MTU, the pointer, or the offset of the echo request.
	Parameter uint32
	// Packet starts at the IP header. It lasts until the next call of Next.
	Packet []byte
}

// Punts reads the packets that the programs hand over.
type Punts struct {
	reader *ringbuf.Reader
	record ringbuf.Record
	// stale is the bytes that were handed over while no daemon ran.
	stale int
}

// Punts starts reading.
func (d *Datapath) Punts() (*Punts, error) {
	reader, err := ringbuf.NewReader(d.objects.NrpPunts)
	if err != nil {
		return nil, fmt.Errorf("opening the ring of packets to answer: %w", err)
	}
	return &Punts{reader: reader, stale: reader.AvailableBytes()}, nil
}

// Next waits for a packet. It fails after Close.
func (p *Punts) Next() (Punt, error) {
	const ringHeader, header = 8, 24 // of struct punt
	for {
		if err := p.reader.ReadInto(&p.record); err != nil {
			return Punt{}, err
		}
		b := p.record.RawSample
		if p.stale > 0 || len(b) != header+len(nrpPunt{}.Packet) {
			p.stale -= ringHeader + len(b)
			continue
		}
		size := min(header+int(binary.NativeEndian.Uint16(b[20:])), len(b))
		return Punt{
			SID: netip.AddrFrom16([16]byte(b)), Parameter: binary.NativeEndian.Uint32(b[16:]),
			Type: b[22], Code: b[23], Packet: b[header:size],
		}, nil
	}
}

// Close ends a waiting Next.
func (p *Punts) Close() error { return p.reader.Close() }
