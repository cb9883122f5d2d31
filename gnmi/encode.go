package gnmi

import (
	"strings"
	"time"
	"unicode/utf8"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/nrpd/nrpd/yang/tree"
)

// Field numbers of gnmi.proto.
const (
	responseUpdate = 1 // of SubscribeResponse

	notificationTimestamp = 1
	notificationPrefix    = 2
	notificationUpdate    = 4
	notificationDelete    = 5

	updatePath  = 1
	updateValue = 3

	pathOrigin = 2
	pathElem   = 3
	pathTarget = 4

	elemName = 1
	elemKey  = 2
	mapKey   = 1
	mapValue = 2

	valueString   = 1
	valueInt      = 2
	valueUint     = 3
	valueBool     = 4
	valueLeafList = 8
	valueJSON     = 10
	valueJSONIETF = 11

	arrayElement = 1
)

// An encoder writes a Notification straight in the wire format. A sample is
// tens of thousands of leaves, and as generated structs each would cost a
// dozen allocations and a map for every key.
//
// Every update has its whole path, and the prefix only the target and origin:
// pygnmi joins notifications under the last one's prefix.
type encoder struct {
	encoding gpb.Encoding
	// buf is the message so far, and header the length it has with no content.
	buf    []byte
	header int
	// path holds the elements that lead to the current node.
	path []byte
	// value and json are scratch space.
	value, json []byte
}

// start begins a new notification.
func (e *encoder) start(at time.Time, target, origin string) {
	e.buf = appendVarint(e.buf[:0], notificationTimestamp, uint64(at.UnixNano()))
	var prefix []byte
	if origin != "" {
		prefix = appendString(prefix, pathOrigin, origin)
	}
	if target != "" {
		prefix = appendString(prefix, pathTarget, target)
	}
	// Even an empty prefix is sent, as some clients look into it unchecked.
	e.buf = appendBytes(e.buf, notificationPrefix, prefix)
	e.header = len(e.buf)
}

func (e *encoder) empty() bool { return len(e.buf) == e.header }

// reset empties the notification, keeping its timestamp and prefix.
func (e *encoder) reset() { e.buf = e.buf[:e.header] }

func (e *encoder) setPath(path tree.Path) {
	e.path = e.path[:0]
	for _, step := range path {
		e.push(step.Schema, step.Keys)
	}
}

// push adds an element to the path.
func (e *encoder) push(s *tree.Schema, keys []tree.Value) {
	elem := appendString(e.value[:0], elemName, s.Name)
	for i, key := range keys {
		name, text := s.Keys[i].Name, textOf(key)
		elem = appendLength(elem, elemKey, fieldSize(len(name))+fieldSize(len(text)))
		elem = appendString(appendString(elem, mapKey, name), mapValue, text)
	}
	e.path = appendBytes(e.path, pathElem, elem)
	e.value = elem
}

// delete says that the node at the path is gone.
func (e *encoder) delete() { e.buf = appendBytes(e.buf, notificationDelete, e.path) }

// update gives the value at the path. Under PROTO, n must be a leaf or leaf-list.
func (e *encoder) update(n tree.Node, options tree.JSONOptions) {
	switch {
	case e.encoding != gpb.Encoding_PROTO:
		field := protowire.Number(valueJSON)
		options.IETF = e.encoding == gpb.Encoding_JSON_IETF
		if options.IETF {
			field = valueJSONIETF
		}
		e.json = tree.AppendJSON(e.json[:0], n, options)
		e.value = appendBytes(e.value[:0], field, e.json)
	case n.Schema().Kind == tree.LeafList:
		var array []byte
		for _, v := range n.Values() {
			e.value = appendScalar(e.value[:0], v)
			array = appendBytes(array, arrayElement, e.value)
		}
		e.value = appendBytes(e.value[:0], valueLeafList, array)
	default:
		e.value = appendScalar(e.value[:0], n.Value())
	}
	e.buf = appendLength(e.buf, notificationUpdate, fieldSize(len(e.path))+fieldSize(len(e.value)))
	e.buf = appendBytes(appendBytes(e.buf, updatePath, e.path), updateValue, e.value)
}

func appendScalar(b []byte, v tree.Value) []byte {
	switch v.Kind() {
	case tree.Uint:
		return appendVarint(b, valueUint, v.Uint())
	case tree.Int:
		return appendVarint(b, valueInt, uint64(v.Int()))
	case tree.Bool:
		return appendVarint(b, valueBool, protowire.EncodeBool(v.Bool()))
	default:
		return appendString(b, valueString, textOf(v))
	}
}

// fieldSize is that of n bytes with their length and their tag, which takes
// one byte as all our field numbers are below 16.
func fieldSize(n int) int { return 1 + protowire.SizeBytes(n) }

func appendVarint(b []byte, field protowire.Number, n uint64) []byte {
	return protowire.AppendVarint(append(b, byte(protowire.EncodeTag(field, protowire.VarintType))), n)
}

func appendLength(b []byte, field protowire.Number, n int) []byte {
	b = append(b, byte(protowire.EncodeTag(field, protowire.BytesType)))
	if n < 0x80 {
		return append(b, byte(n))
	}
	return protowire.AppendVarint(b, uint64(n))
}

func appendBytes(b []byte, field protowire.Number, content []byte) []byte {
	return append(appendLength(b, field, len(content)), content...)
}

// textOf replaces invalid UTF-8, which an interface name may contain. A client
// would refuse the whole message because of it.
func textOf(v tree.Value) string {
	s := v.String()
	if utf8.ValidString(s) {
		return s
	}
	return strings.ToValidUTF8(s, "\ufffd")
}

func appendString(b []byte, field protowire.Number, s string) []byte {
	return append(appendLength(b, field, len(s)), s...)
}
