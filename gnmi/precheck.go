package gnmi

import (
	"iter"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// A repeatLimit is how often a field of a request may occur.
type repeatLimit struct {
	most   int
	code   codes.Code
	format string // with a verb for most
}

var (
	operationLimit = repeatLimit{maxOperations, codes.ResourceExhausted, "the Set has too many operations; the limit is %d"}
	pathLimit      = repeatLimit{maxPaths, codes.ResourceExhausted, "a request has at most %d paths"}
	elemLimit      = repeatLimit{maxPathElems, codes.InvalidArgument, "a path has at most %d elements"}
	otherLimit     = repeatLimit{maxRepeats, codes.ResourceExhausted, "a field of a request is repeated at most %d times"}
	// Protobuf merges the repeats of a message, which would multiply the limits within it.
	singleLimit = repeatLimit{1, codes.InvalidArgument, "malformed request: a field that takes %d message has several"}

	repeatLimits = map[protoreflect.FullName]repeatLimit{
		"gnmi.SetRequest.delete":             operationLimit,
		"gnmi.SetRequest.replace":            operationLimit,
		"gnmi.SetRequest.update":             operationLimit,
		"gnmi.SetRequest.union_replace":      operationLimit,
		"gnmi.GetRequest.path":               pathLimit,
		"gnmi.SubscriptionList.subscription": pathLimit,
		"gnmi.Path.elem":                     elemLimit,
		"gnmi.Path.element":                  elemLimit,
		"gnmi.PathElem.key":                  {maxKeys, codes.InvalidArgument, "an element of a path has at most %d keys"},
		"gnmi.ScalarArray.element":           {maxScalars, codes.InvalidArgument, "a leaf-list has at most %d values"},
	}
)

func limitOf(field protoreflect.FieldDescriptor) repeatLimit {
	if field.Cardinality() != protoreflect.Repeated {
		return singleLimit
	}
	if limit, ok := repeatLimits[field.FullName()]; ok {
		return limit
	}
	return otherLimit
}

// precheck applies the limits to a request before it is decoded, when two bytes
// of it can become a message of a hundred. The decoder finds what is malformed.
func precheck(kind protoreflect.MessageDescriptor, raw []byte, depth int) error {
	if depth > maxMessageDepth {
		return status.Errorf(codes.InvalidArgument, "a request's messages are nested at most %d deep", maxMessageDepth)
	}
	var counts [32]int // by the field's index; gNMI's largest message has half as many
	fields := kind.Fields()
	for f := range wireFields(raw) {
		field := fields.ByNumber(f.number)
		if field == nil || f.content == nil || field.Message() == nil && !field.IsList() {
			continue
		}
		count := &counts[min(field.Index(), len(counts)-1)]
		*count++
		if *count > 1 {
			if limit := limitOf(field); *count > limit.most {
				return status.Errorf(limit.code, limit.format, limit.most)
			}
		}
		if field.Message() != nil && !field.IsMap() {
			if err := precheck(field.Message(), f.content, depth+1); err != nil {
				return err
			}
		}
	}
	return nil
}

// A wireField is one field of an encoded message.
type wireField struct {
	number protowire.Number
	// whole includes the tag. content is nil unless the field has a length.
	whole, content []byte
}

// wireFields yields the fields of a message. If it is malformed, the last has
// the number zero and all that is left.
func wireFields(raw []byte) iter.Seq[wireField] {
	return func(yield func(wireField) bool) {
		for rest := raw; len(rest) > 0; {
			number, kind, size := protowire.ConsumeField(rest)
			if size < 0 {
				yield(wireField{whole: rest})
				return
			}
			f := wireField{number: number, whole: rest[:size]}
			if kind == protowire.BytesType {
				_, _, tag := protowire.ConsumeTag(rest)
				f.content, _ = protowire.ConsumeBytes(rest[tag:])
			}
			if !yield(f) {
				return
			}
			rest = rest[size:]
		}
	}
}
