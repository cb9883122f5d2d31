package index

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/model/lines"
)

// digestOf hashes the fields that [lines.Line.InRelease01] keeps. Nodes of different
// releases compare the results, so the bytes must never change.
func digestOf(l *lines.Line) Digest {
	var b digestInput
	b.text(l.Name)
	b.number(uint64(l.NRP))
	b.text(l.From)
	b.address(l.FromAddress)
	b.text(l.To)
	b.address(l.ToAddress)
	b.number(uint64(l.Bandwidth))
	b.prefixes(l.Steer)
	b.prefixes(l.ReturnSteer)
	b.hops(l.Hops)
	b.hops(l.Backup)
	return b.sum()
}

// digestOfDamaged hashes the start of the same bytes, so it differs from that of any whole record.
func digestOfDamaged(c Creation) Digest {
	var b digestInput
	b.text(c.Name)
	b.number(uint64(c.NRP))
	return b.sum()
}

// digestInput is the bytes to hash. A number is 8 bytes in network order. A text, an
// address and a list each start with their length, as a number.
type digestInput []byte

func (b *digestInput) number(n uint64) { *b = binary.BigEndian.AppendUint64(*b, n) }

func (b *digestInput) text(s string) {
	b.number(uint64(len(s)))
	*b = append(*b, s...)
}

// address writes 4 or 16 bytes, or none for an absent address.
func (b *digestInput) address(addr netip.Addr) { b.text(string(addr.AsSlice())) }

// prefixes sorts by family, address and length, since the order has no meaning.
func (b *digestInput) prefixes(all []netip.Prefix) {
	b.number(uint64(len(all)))
	for _, p := range slices.SortedFunc(slices.Values(all), comparePrefixes) {
		b.address(p.Addr())
		b.number(uint64(p.Bits()))
	}
}

func (b *digestInput) hops(all []lines.Hop) {
	b.number(uint64(len(all)))
	for _, h := range all {
		b.text(h.Node)
		b.text(h.Link)
		b.address(h.Address)
		b.address(h.SID)
		b.text(h.Peer)
		b.text(h.PeerLink)
		b.address(h.PeerAddress)
		b.address(h.PeerSID)
	}
}

// sum returns the first 8 bytes of the SHA-256 hash, in network order.
func (b *digestInput) sum() Digest {
	hash := sha256.Sum256(*b)
	return Digest(binary.BigEndian.Uint64(hash[:]))
}
