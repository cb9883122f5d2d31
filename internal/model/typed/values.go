package typed

import (
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/yang/tree"
)

// These functions convert between tree values and Go values. The schema has
// checked every value in a tree, so decoding cannot fail.

type unsigned interface {
	~uint8 | ~uint16 | ~uint32 | ~uint64
}

func decodeUint[T unsigned](v tree.Value) T { return T(v.Uint()) }
func encodeUint[T unsigned](v T) tree.Value { return tree.UintValue(uint64(v)) }

func decodeString[T ~string](v tree.Value) T { return T(v.String()) }
func encodeString[T ~string](v T) tree.Value { return tree.StringValue(string(v)) }

func decodeBool(v tree.Value) bool { return v.Bool() }
func encodeBool(v bool) tree.Value { return tree.BoolValue(v) }

func decodeTime(v tree.Value) time.Time { return time.Unix(0, int64(v.Uint())) }
func encodeTime(v time.Time) tree.Value { return tree.UintValue(uint64(v.UnixNano())) }

func decodeAddr(v tree.Value) netip.Addr {
	addr, _ := netip.ParseAddr(v.String())
	return addr
}

func encodeAddr(v netip.Addr) tree.Value { return tree.StringValue(v.String()) }

func decodePrefix(v tree.Value) netip.Prefix {
	prefix, _ := netip.ParsePrefix(v.String())
	return prefix
}

func encodePrefix(v netip.Prefix) tree.Value { return tree.StringValue(v.String()) }
