package gnmi

import (
	"bytes"
	"encoding/json"
	"errors"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/yang/tree"
)

// decodeValue reads the value of a replace or an update.
func decodeValue(root *tree.Schema, path tree.Path, v *gpb.TypedValue, replace bool) (tree.Node, error) {
	s := pattern(path).schema(root)
	var source []byte
	switch v := v.GetValue().(type) {
	case nil:
		return tree.Node{}, invalid(path, errors.New("there is no value; to remove something, use delete"))
	case *gpb.TypedValue_JsonVal:
		source = v.JsonVal
	case *gpb.TypedValue_JsonIetfVal:
		source = v.JsonIetfVal
	case *gpb.TypedValue_AsciiVal, *gpb.TypedValue_BytesVal, *gpb.TypedValue_ProtoBytes, *gpb.TypedValue_AnyVal:
		return tree.Node{}, status.Errorf(codes.Unimplemented, "%s: the value's encoding is unsupported; use JSON, JSON_IETF or a scalar", path)
	}
	if source == nil {
		n, err := decodeScalars(s, v)
		return n, invalid(path, err)
	}
	source = bytes.TrimSpace(unwrap(s, source))
	isEntry := len(path) > 0 && len(path[len(path)-1].Keys) > 0
	if replace && isEntry && isEmptyObject(source) { // §3.4.4
		return tree.Node{}, invalid(path, errors.New("an entry cannot be replaced with {}; to remove it, use delete"))
	}
	if s.Kind == tree.Leaf && isBareScalar(source) {
		// gnmic leaves the quotes off whatever looks like JSON, be it a name such as 100.
		source = []byte(strconv.Quote(string(source)))
	}
	return tree.DecodeJSON(root, path, source)
}

func invalid(path tree.Path, err error) error {
	if err == nil {
		return nil
	}
	return tree.Errors{{Path: path, Cause: err.Error()}}
}

func isEmptyObject(source []byte) bool {
	rest, ok := bytes.CutPrefix(source, []byte("{"))
	return ok && bytes.HasPrefix(bytes.TrimSpace(rest), []byte("}"))
}

func isBareScalar(source []byte) bool {
	return len(source) > 0 && !bytes.ContainsAny(source[:1], `"[{n`) && json.Valid(source)
}

// unwrap takes the value out of {"name": value}, where name is the node's own.
// RESTCONF and several vendors write values so, and so do their users' scripts.
func unwrap(s *tree.Schema, source []byte) []byte {
	// A Buffer is read in place, with no copy of a value that may be huge.
	dec := jsontext.NewDecoder(bytes.NewBuffer(source), jsontext.AllowDuplicateNames(true))
	if open, err := dec.ReadToken(); err != nil || open.Kind() != '{' || s.Parent == nil {
		return source
	}
	token, err := dec.ReadToken()
	if err != nil || s.Parent.Child(token.String()) != s || s.Child(token.String()) != nil {
		return source
	}
	inner, err := dec.ReadValue()
	if end := int(dec.InputOffset()); err == nil && string(bytes.TrimSpace(source[end:])) == "}" {
		return source[end-len(inner) : end]
	}
	return source
}

// decodeScalars reads the PROTO encoding of a leaf or leaf-list.
func decodeScalars(s *tree.Schema, v *gpb.TypedValue) (tree.Node, error) {
	items := []*gpb.TypedValue{v}
	switch array := v.GetLeaflistVal(); {
	case !s.IsLeaf():
		return tree.Node{}, errors.New("this is not a leaf, so its value must be JSON")
	case array != nil && s.Kind == tree.Leaf:
		return tree.Node{}, errors.New("expected a single value, found a list")
	case array != nil:
		items = array.GetElement()
	}
	values := make([]tree.Value, len(items))
	for i, item := range items {
		text, ok := scalarText(item, s.Type.Kind)
		if !ok {
			return tree.Node{}, errors.New("the value is of the wrong type for this leaf")
		}
		var err error
		values[i], err = s.Parse(text)
		if err != nil {
			return tree.Node{}, err
		}
	}
	return s.Leaf(values...), nil
}

// scalarText lets a string stand for any type, and any number for an integer
// that it equals.
func scalarText(v *gpb.TypedValue, kind tree.ValueKind) (string, bool) {
	numeric := kind == tree.Uint || kind == tree.Int
	switch v := v.GetValue().(type) {
	case *gpb.TypedValue_StringVal:
		return v.StringVal, true
	case *gpb.TypedValue_BoolVal:
		return strconv.FormatBool(v.BoolVal), kind == tree.Bool
	case *gpb.TypedValue_UintVal:
		return strconv.FormatUint(v.UintVal, 10), numeric
	case *gpb.TypedValue_IntVal:
		return strconv.FormatInt(v.IntVal, 10), numeric
	case *gpb.TypedValue_DoubleVal:
		return strconv.FormatFloat(v.DoubleVal, 'f', -1, 64), numeric
	}
	return "", false
}
