package firewall

import (
	"bytes"
	"net/netip"
)

// truth is an answer about all the packets in question. min is "and", and max is "or".
type truth uint8

const (
	no truth = iota
	maybe
	yes
)

func (t truth) not() truth { return yes - t }

// bits is a value of which only some bits are known. The others are zero in value.
type bits struct{ value, known []byte }

func unknown(length int) bits { return bits{make([]byte, length), make([]byte, length)} }

func exactly(value ...byte) bits { return bits{value, bytes.Repeat([]byte{0xff}, len(value))} }

// anyIn is any address of a prefix.
func anyIn(p netip.Prefix) bits {
	b := unknown(p.Addr().BitLen() / 8)
	copy(b.value, p.Masked().Addr().AsSlice())
	for i := range p.Bits() {
		b.known[i/8] |= 0x80 >> (i % 8)
	}
	return b
}

// slice returns unknown bits for a range that b does not have.
func (b bits) slice(offset, length uint32) bits {
	if end := uint64(offset) + uint64(length); end <= uint64(len(b.value)) {
		return bits{b.value[offset:end], b.known[offset:end]}
	}
	return unknown(int(min(length, registerBytes)))
}

func (b bits) put(offset uint32, from bits) {
	if uint64(offset) < uint64(len(b.value)) {
		copy(b.value[offset:], from.value)
		copy(b.known[offset:], from.known)
	}
}

func (b bits) highest() []byte {
	high := bytes.Clone(b.value)
	for i := range high {
		high[i] |= ^b.known[i]
	}
	return high
}

func (b bits) equals(other []byte) truth {
	if len(other) != len(b.value) {
		return maybe
	}
	result := yes
	for i, known := range b.known {
		if other[i]&known != b.value[i] {
			return no
		}
		if known != 0xff {
			result = maybe
		}
	}
	return result
}

func (b bits) below(other []byte) truth {
	switch {
	case bytes.Compare(b.highest(), other) < 0:
		return yes
	case bytes.Compare(b.value, other) >= 0:
		return no
	}
	return maybe
}

func (b bits) above(other []byte) truth {
	switch {
	case bytes.Compare(b.value, other) > 0:
		return yes
	case bytes.Compare(b.highest(), other) <= 0:
		return no
	}
	return maybe
}

// masked returns (b & mask) ^ xor.
func (b bits) masked(mask, xor []byte) bits {
	result := unknown(len(b.value))
	if len(mask) != len(b.value) || len(xor) != len(b.value) {
		return result
	}
	for i := range mask {
		result.known[i] = b.known[i] | ^mask[i]
		result.value[i] = (b.value[i]&mask[i] ^ xor[i]) & result.known[i]
	}
	return result
}
