package zapi

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

// reader takes fields off a message. After the first error all fields are zero.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf(format, args...)
	}
	r.rest = nil
}

// bytes returns the next n bytes, or nil if there are fewer.
func (r *reader) bytes(n int) []byte {
	if n > len(r.rest) {
		r.fail("a field takes %d bytes, %d are left", n, len(r.rest))
		return nil
	}
	field := r.rest[:n]
	r.rest = r.rest[n:]
	return field
}

// number reads a big-endian integer of at most four bytes.
func (r *reader) number(size int) uint32 {
	var n uint32
	for _, b := range r.bytes(size) {
		n = n<<8 | uint32(b)
	}
	return n
}

// native reads four bytes that zebra copied straight from its memory.
func (r *reader) native() uint32 {
	if b := r.bytes(4); b != nil {
		return binary.NativeEndian.Uint32(b)
	}
	return 0
}

func (r *reader) addr(family uint32) netip.Addr {
	var addr netip.Addr
	switch family {
	case familyIPv4:
		addr, _ = netip.AddrFromSlice(r.bytes(4))
	case familyIPv6:
		addr, _ = netip.AddrFromSlice(r.bytes(16))
	default:
		r.fail("unknown address family %d", family)
	}
	return addr
}

func (r *reader) prefixOf(addr netip.Addr, bits uint32) netip.Prefix {
	prefix := netip.PrefixFrom(addr, int(bits))
	if !prefix.IsValid() {
		r.fail("prefix length %d is too long for %s", bits, addr)
	}
	return prefix
}

// prefix reads a family, a length and a whole address.
func (r *reader) prefix(familySize int) netip.Prefix {
	family, bits := r.number(familySize), r.number(1)
	return r.prefixOf(r.addr(family), bits)
}

// interfaceAddress reads a family, a whole address and a length.
func (r *reader) interfaceAddress() netip.Prefix {
	addr := r.addr(r.number(1))
	return r.prefixOf(addr, r.number(1))
}

func (r *reader) name() string { return string(r.bytes(int(r.number(2)))) }
