package kernel

import (
	"encoding/binary"
	"math/bits"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/lspping/echo"
)

const (
	hashedLabels     = 4
	entropyIndicator = 7
	firstUnreserved  = 16
)

// Choose returns which of n next hops Linux picks for a labeled UDP packet. Netlink cannot
// report that, so Choose computes the kernel's ECMP hash. known is false if the hash includes
// IPv6 addresses, because kernels differ in how they hash those.
func Choose(n int, labels []echo.StackEntry, source, destination netip.Addr) (index int, known bool) {
	if n == 1 {
		return 0, true
	}
	var hash uint32
	entropy := false
	for i, entry := range labels[:min(len(labels), hashedLabels)] {
		if entry.Label >= firstUnreserved {
			hash = jhash(uint32(entry.Label), 0, 0, hash+4)
			if entropy {
				break
			}
		}
		entropy = entropy || entry.Label == entropyIndicator
		if i == len(labels)-1 {
			if !source.Is4() || !destination.Is4() {
				return 0, false
			}
			hash = jhash(word(source), word(destination), unix.IPPROTO_UDP, hash+12)
		}
	}
	return int(hash % uint32(n)), true
}

func word(addr netip.Addr) uint32 {
	b := addr.As4()
	return binary.BigEndian.Uint32(b[:])
}

// jhash is Bob Jenkins's lookup3 for up to three words. The seed includes their length in octets.
func jhash(a, b, c, seed uint32) uint32 {
	seed += 0xdeadbeef
	v := [3]uint32{a + seed, b + seed, c + seed}
	for i, rotation := range [...]int{14, 11, 25, 16, 4, 14, 24} {
		to := (i + 2) % 3
		from := v[(i+1)%3]
		v[to] = (v[to] ^ from) - bits.RotateLeft32(from, rotation)
	}
	return v[2]
}
