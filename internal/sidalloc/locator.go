// Package sidalloc chooses the addresses of SIDs in a locator, and remembers them.
// The data plane and nrpctl's line planner both use it. It is not for use outside nrpd.
package sidalloc

import (
	"fmt"
	"net/netip"
)

// Locator is the part of an SRv6 locator that SIDs are allocated from. Its prefix
// is not valid if there is no locator.
type Locator struct {
	Prefix                      netip.Prefix
	FunctionBits                uint8
	FirstFunction, LastFunction uint32
}

// Functions counts the functions that can be allocated.
func (l Locator) Functions() uint64 {
	end := uint64(l.LastFunction) + 1
	return end - min(uint64(l.FirstFunction), end)
}

// FunctionLength is the prefix length of one function.
func (l Locator) FunctionLength() int { return min(l.Prefix.Bits()+int(l.FunctionBits), 128) }

// Address makes the SID that has a function (RFC 8986 §3.1).
func (l Locator) Address(function uint32) netip.Addr {
	b := l.Prefix.Addr().As16()
	for i := range min(int(l.FunctionBits), 32) {
		bit := l.Prefix.Bits() + int(l.FunctionBits) - 1 - i
		if function>>i&1 != 0 && bit < 128 {
			b[bit/8] |= 0x80 >> (bit % 8)
		}
	}
	return netip.AddrFrom16(b)
}

// FullError says that a locator has no function left to allocate.
type FullError struct{ Locator Locator }

func (e FullError) Error() string {
	return fmt.Sprintf("all %d functions that nrpd may allocate in the locator %s are taken", e.Locator.Functions(), e.Locator.Prefix)
}

// TakenError says that an address belongs to another SID.
type TakenError struct {
	Address netip.Addr
	By      string
}

func (e TakenError) Error() string {
	return fmt.Sprintf("%s is the address of SID %q", e.Address, e.By)
}
