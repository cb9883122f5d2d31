package tree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// maxEager is the most values that are made into items at once. An item is many
// times the size of its text, so a larger list or mapping stays text until it is
// decoded, and is then read a member at a time.
const maxEager = 1024

// jsonDocument is what all readers of one JSON text share.
type jsonDocument struct {
	// large has the values with more than maxEager inside, by their number in
	// the order of the text.
	large map[int]extent
	names map[string]string // so that each member name is allocated once
}

// extent counts the members of a list or mapping, and the values at any depth in it.
type extent struct{ members, values int }

// deferred is a large list or mapping whose syntax has been checked.
type deferred struct {
	doc     *jsonDocument
	source  []byte
	line    int32
	number  int
	members int
}

// jsonReader turns JSON into items.
type jsonReader struct {
	doc     *jsonDocument
	decoder *jsontext.Decoder
	source  []byte
	line    int32
	counted int64 // the offset that line belongs to
	stack   []item
	values  int
}

func (doc *jsonDocument) reader(source []byte, line int32) *jsonReader {
	// Repeated names are found later, with the rest of the errors.
	decoder := jsontext.NewDecoder(bytes.NewBuffer(source), jsontext.AllowDuplicateNames(true))
	return &jsonReader{doc: doc, decoder: decoder, source: source, line: line}
}

func readJSON(source []byte) (item, error) {
	doc := &jsonDocument{names: map[string]string{}}
	if len(source) > 2*maxEager {
		doc.large = map[int]extent{}
		r := doc.reader(source, 1)
		if err := r.measure(); err != nil {
			return item{}, r.explain(err)
		}
	}
	r := doc.reader(source, 1)
	it, err := r.read()
	if err != nil {
		return item{}, r.explain(err)
	}
	if _, err := r.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return item{}, r.explain(errors.New("more follows the end of the value"))
	}
	return it, nil
}

// jsonMistakes stand in for the library's messages, which quote the text.
var jsonMistakes = []struct{ symptom, cause string }{
	{"after object name", "a colon is missing after a key"},
	{"after object value", "a comma, a quote or a closing brace is missing"},
	{"after array", "a comma, a quote or a closing bracket is missing"},
	{"non-control character", "a string has a line break or control character; is a quote missing?"},
	{"in string", "a string has a wrong escape; write a backslash twice"},
	{"invalid UTF-8", "a string is not valid UTF-8"},
	{"must be a string", "a key must be in double quotes"},
}

func (r *jsonReader) explain(err error) Errors {
	cause := err.Error()
	offset := r.decoder.InputOffset()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset = min(syntax.ByteOffset, int64(len(r.source)))
		cause = "expected a key or value; text must be in double quotes, and no comma may come last"
		for _, known := range jsonMistakes {
			if strings.Contains(syntax.Err.Error(), known.symptom) {
				cause = known.cause
				break
			}
		}
		cause = fmt.Sprintf("column %d: %s", int(offset)-bytes.LastIndexByte(r.source[:offset], '\n'), cause)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		cause = "it ends too early; was it cut off?"
	}
	r.advance(offset)
	return Errors{{Line: int(r.line), Cause: "invalid JSON: " + cause}}
}

func (r *jsonReader) advance(offset int64) {
	offset = min(offset, int64(len(r.source)))
	if offset > r.counted {
		r.line += int32(bytes.Count(r.source[r.counted:offset], []byte{'\n'}))
		r.counted = offset
	}
}

// closing returns the token that ends a list or mapping.
func closing(open jsontext.Kind) jsontext.Kind {
	if open == '{' {
		return '}'
	}
	return ']'
}

// measure checks the syntax and the limits of a value, and notes the large
// values in it. It keeps nothing else.
func (r *jsonReader) measure() error {
	number := r.values
	token, err := r.decoder.ReadToken()
	if err != nil {
		return err
	}
	r.values++
	kind := token.Kind()
	switch {
	case r.values > maxValues:
		return errTooMany
	case kind != '{' && kind != '[':
		return nil
	case r.decoder.StackDepth() > maxDepth:
		return errTooDeep
	}
	members := 0
	for ; r.decoder.PeekKind() != closing(kind); members++ {
		if kind == '{' {
			if members == maxKeys {
				return errTooManyKeys
			}
			if _, err := r.decoder.ReadToken(); err != nil {
				return err
			}
		}
		if err := r.measure(); err != nil {
			return err
		}
	}
	if values := r.values - number; values > maxEager {
		r.doc.large[number] = extent{members, values}
	}
	_, err = r.decoder.ReadToken()
	return err
}

func (r *jsonReader) read() (item, error) {
	if size, large := r.doc.large[r.values]; large {
		return r.skip(size)
	}
	token, err := r.decoder.ReadToken()
	if err != nil {
		return item{}, err
	}
	r.values++
	r.advance(r.decoder.InputOffset())
	it := item{line: r.line}
	switch token.Kind() {
	case 'n':
	case '"':
		it.kind = itemString
		it.text = token.String()
	case '{':
		it.kind = itemObject
		it.items, err = r.readUntil('}')
	case '[':
		it.kind = itemArray
		it.items, err = r.readUntil(']')
	default:
		it.kind = itemBare
		it.text = token.String()
	}
	return it, err
}

// skip passes over a large value, and returns an item that can read it later.
func (r *jsonReader) skip(size extent) (item, error) {
	raw, err := r.decoder.ReadValue()
	if err != nil {
		return item{}, err
	}
	end := r.decoder.InputOffset()
	start := end - int64(len(raw))
	r.advance(start)
	it := item{line: r.line, kind: itemArray, later: &deferred{r.doc, r.source[start:end], r.line, r.values, size.members}}
	if raw.Kind() == '{' {
		it.kind = itemObject
	}
	r.values += size.values
	return it, nil
}

// each yields the members. It meets no error, as measure has read the same text.
func (d *deferred) each(yield func(*item) bool) {
	r := d.doc.reader(d.source, d.line)
	r.values = d.number + 1
	open, err := r.decoder.ReadToken()
	end := closing(open.Kind())
	var member item
	for range d.members {
		if err == nil {
			member, err = r.readMember(end)
		}
		if err != nil {
			panic("tree: JSON changed while it was read")
		}
		if !yield(&member) {
			return
		}
	}
}

func (r *jsonReader) readUntil(end jsontext.Kind) ([]item, error) {
	if r.decoder.StackDepth() > maxDepth {
		return nil, errTooDeep
	}
	base := len(r.stack)
	for r.decoder.PeekKind() != end {
		it, err := r.readMember(end)
		if err != nil {
			return nil, err
		}
		r.stack = append(r.stack, it)
	}
	items := append([]item(nil), r.stack[base:]...)
	r.stack = r.stack[:base]
	_, err := r.decoder.ReadToken()
	return items, err
}

func (r *jsonReader) readMember(end jsontext.Kind) (it item, err error) {
	var name string
	if end == '}' {
		name, err = r.readName()
		if err != nil {
			return it, err
		}
	}
	it, err = r.read()
	it.name = name
	return it, err
}

func (r *jsonReader) readName() (string, error) {
	raw, err := r.decoder.ReadValue()
	if err != nil {
		return "", err
	}
	if name, ok := r.doc.names[string(raw)]; ok {
		return name, nil
	}
	unquoted, err := jsontext.AppendUnquote(nil, raw)
	if err != nil {
		return "", err
	}
	name := string(unquoted)
	if len(r.doc.names) < maxKeys {
		r.doc.names[string(raw)] = name
	}
	return name, nil
}
