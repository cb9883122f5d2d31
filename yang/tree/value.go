package tree

import "strconv"

// ValueKind is the Go type that holds a value.
type ValueKind uint8

// The kinds of value. Enumerations, addresses and prefixes are strings.
const (
	NoValue ValueKind = iota
	Uint
	Int
	Bool
	String
)

// Hidden stands for the value of a secret leaf. Writing it keeps the secret.
const Hidden = "(hidden)"

// Value is the value of a leaf. Values that come from Schema.Parse are
// canonical, so that equal values compare equal with ==.
type Value struct {
	kind ValueKind
	num  uint64
	text string
}

// UintValue returns a Value of any unsigned type.
func UintValue(n uint64) Value { return Value{kind: Uint, num: n} }

// IntValue returns a Value of any signed type.
func IntValue(n int64) Value { return Value{kind: Int, num: uint64(n)} }

// StringValue returns a Value whose text is known to be valid and canonical.
func StringValue(s string) Value { return Value{kind: String, text: s} }

// BoolValue returns a boolean Value.
func BoolValue(b bool) Value {
	if b {
		return Value{kind: Bool, num: 1}
	}
	return Value{kind: Bool}
}

// Kind says which of the accessors applies.
func (v Value) Kind() ValueKind { return v.kind }

// Uint returns an unsigned value.
func (v Value) Uint() uint64 { return v.num }

// Int returns a signed value.
func (v Value) Int() int64 { return int64(v.num) }

// Bool returns a boolean value.
func (v Value) Bool() bool { return v.num != 0 }

// String returns the canonical text of a value of any kind.
func (v Value) String() string {
	switch v.kind {
	case Uint:
		return strconv.FormatUint(v.num, 10)
	case Int:
		return strconv.FormatInt(v.Int(), 10)
	case Bool:
		return strconv.FormatBool(v.Bool())
	default:
		return v.text
	}
}

// small saves an allocation for each boolean, idle counter and small number.
var small = func() (all [256]data) {
	for i := range all {
		all[i].num = uint64(i)
	}
	return all
}()

func (v Value) data() *data {
	if v.text == "" && v.num < uint64(len(small)) {
		return &small[v.num]
	}
	return &data{num: v.num, text: v.text}
}
