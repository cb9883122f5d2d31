package tree

import (
	"bytes"
	"errors"
	"io"

	"github.com/go-json-experiment/json/jsontext"
)

// jsonReader turns JSON into items.
type jsonReader struct {
	decoder *jsontext.Decoder
	source  []byte
	line    int32
	counted int64             // the offset that line belongs to
	names   map[string]string // so that each member name is allocated once
	stack   []item
	values  int
}

func readJSON(source []byte) (item, error) {
	// Repeated names are found later, with the rest of the errors.
	decoder := jsontext.NewDecoder(bytes.NewBuffer(source), jsontext.AllowDuplicateNames(true))
	r := jsonReader{decoder: decoder, source: source, line: 1, names: map[string]string{}}
	doc, err := r.read()
	if err == nil {
		if _, err = decoder.ReadToken(); errors.Is(err, io.EOF) {
			return doc, nil
		}
		err = errors.New("more follows the end of the value")
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		r.advance(syntax.ByteOffset)
		err = syntax.Err
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("it ends too early; was it cut off?")
	}
	return item{}, Errors{{Line: int(r.line), Cause: "invalid JSON: " + err.Error()}}
}

func (r *jsonReader) advance(offset int64) {
	if offset = min(offset, int64(len(r.source))); offset > r.counted {
		r.line += int32(bytes.Count(r.source[r.counted:offset], []byte{'\n'}))
		r.counted = offset
	}
}

func (r *jsonReader) read() (item, error) {
	token, err := r.decoder.ReadToken()
	if err != nil {
		return item{}, err
	}
	if r.values++; r.values > maxValues {
		return item{}, errTooMany
	}
	r.advance(r.decoder.InputOffset())
	it := item{line: r.line}
	switch token.Kind() {
	case 'n':
	case '"':
		it.kind, it.text = itemString, token.String()
	case '{':
		it.kind = itemObject
		it.items, err = r.readUntil('}')
	case '[':
		it.kind = itemArray
		it.items, err = r.readUntil(']')
	default:
		it.kind, it.text = itemBare, token.String()
	}
	return it, err
}

func (r *jsonReader) readUntil(end jsontext.Kind) ([]item, error) {
	if r.decoder.StackDepth() > maxDepth {
		return nil, errTooDeep
	}
	base := len(r.stack)
	for r.decoder.PeekKind() != end {
		var name string
		var err error
		if end == '}' {
			if name, err = r.readName(); err != nil {
				return nil, err
			}
		}
		it, err := r.read()
		if err != nil {
			return nil, err
		}
		it.name = name
		r.stack = append(r.stack, it)
	}
	items := append([]item(nil), r.stack[base:]...)
	r.stack = r.stack[:base]
	_, err := r.decoder.ReadToken()
	return items, err
}

func (r *jsonReader) readName() (string, error) {
	raw, err := r.decoder.ReadValue()
	if err != nil {
		return "", err
	}
	name, ok := r.names[string(raw)]
	if !ok {
		unquoted, err := jsontext.AppendUnquote(nil, raw)
		if err != nil {
			return "", err
		}
		name = string(unquoted)
		r.names[string(raw)] = name
	}
	return name, nil
}
