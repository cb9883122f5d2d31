// Package nrp holds the two values that every part of nrpd shares: the ID of a
// Network Resource Partition (RFC 9543) and a rate. It is meant for use outside nrpd too.
package nrp

import (
	"math"
	"strconv"
	"strings"
)

// ID identifies an NRP across the network. The zero value means none.
type ID uint32

// Valid reports whether id may name an NRP; 0 and 0xFFFFFFFF are reserved.
func (id ID) Valid() bool { return id != 0 && id != math.MaxUint32 }

// Rate is a bandwidth in bit/s.
type Rate uint64

// Decimal multiples of a bit per second.
const (
	Kbps Rate = 1000
	Mbps      = 1000 * Kbps
	Gbps      = 1000 * Mbps
	Tbps      = 1000 * Gbps
)

// String gives the exact rate as it is written in the configuration, such as 1.5G.
func (r Rate) String() string {
	for _, unit := range []struct {
		size   Rate
		suffix string
	}{{Tbps, "T"}, {Gbps, "G"}, {Mbps, "M"}, {Kbps, "k"}} {
		if r < unit.size {
			continue
		}
		// Adding the unit keeps the fraction's leading zeros.
		fraction := strconv.FormatUint(uint64(r%unit.size+unit.size), 10)[1:]
		text := strconv.FormatUint(uint64(r/unit.size), 10) + "." + fraction
		return strings.TrimSuffix(strings.TrimRight(text, "0"), ".") + unit.suffix
	}
	return strconv.FormatUint(uint64(r), 10)
}
