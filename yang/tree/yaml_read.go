package tree

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/nrpd/nrpd/internal/textfile"
)

// readYAML returns a document of kind itemNull if there is none. It may return
// errors together with a document that is worth checking further.
func readYAML(source []byte, longestList int) (doc item, ok bool, errs Errors) {
	if err := textfile.CheckYAMLSize(source, maxValues, longestList); err != nil {
		return item{}, false, Errors{{Line: err.Line, Cause: err.Cause}}
	}
	if err := checkWidth(source); err != nil {
		return item{}, false, Errors{err}
	}
	root, err := parseYAML(source)
	if err != nil {
		source, errs = quoteAddresses(source)
		if len(errs) > 0 {
			root, err = parseYAML(source)
		}
	}
	if err != nil {
		return item{}, false, append(errs, syntaxError(source, err))
	}
	if root == nil {
		return item{}, true, errs
	}
	r := yamlReader{anchors: map[*yaml.Node]anchor{}}
	doc, failure := r.read(root, 0)
	if failure != nil {
		return item{}, false, append(errs, failure)
	}
	return doc, true, errs
}

// opensFreeText reports whether a line may have a key below which braces can hold anything.
func opensFreeText(line []byte) bool {
	return bytes.Contains(line, []byte("x-")) || bytes.Contains(line, []byte("description"))
}

// checkWidth refuses a mapping in braces that has more keys than any in the model,
// before the YAML library builds the whole file.
func checkWidth(source []byte) *Error {
	// This is also more commas than fit into any text but a description.
	const maxKeys = 256
	number := 0
	freeBelow := -1
	for line := range bytes.Lines(source) {
		number++
		rest := bytes.TrimLeft(line, " \t")
		indent := len(line) - len(rest)
		if len(rest) > 0 && indent <= freeBelow && unicode.IsLetter(rune(rest[0])) {
			freeBelow = -1
		}
		switch {
		case freeBelow >= 0:
		case opensFreeText(rest):
			freeBelow = indent
		case len(rest) > maxKeys && textfile.WidestMapping(rest) > maxKeys:
			return &Error{Line: number, Cause: fmt.Sprintf("a mapping has more than %d keys", maxKeys)}
		}
	}
	return nil
}

// parseYAML returns the only document that is not empty, or nil.
func parseYAML(source []byte) (root *yaml.Node, err error) {
	decoder := yaml.NewDecoder(bytes.NewReader(source))
	for {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, err
		case len(doc.Content) == 0 || isNull(doc.Content[0]):
		case root != nil:
			return nil, &Error{Line: doc.Line, Cause: "a second document starts here; remove the --- to join the two"}
		default:
			root = doc.Content[0]
		}
	}
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

var bareAddress = regexp.MustCompile(`^((?:[^#"']|"[^"]*"|'[^']*')*?[\s\[,])([0-9A-Fa-f:]*::|::[0-9A-Fa-f:]*(?:/\d+)?)([\s,\]}]|$)`)

// quoteAddresses reports and repairs IPv6 addresses that break YAML's syntax, so
// that the rest of the file can be checked in the same run.
func quoteAddresses(source []byte) (repaired []byte, errs Errors) {
	number := 0
	lines := textfile.NewSource(source)
	for line := range bytes.Lines(source) {
		number++
		for len(errs) < maxErrors && bytes.Contains(line, []byte("::")) {
			m := bareAddress.FindSubmatchIndex(line)
			if m == nil {
				break
			}
			text := string(line[m[4]:m[5]])
			if _, err := netip.ParseAddr(strings.Split(text, "/")[0]); err != nil {
				break
			}
			advice := "YAML misreads an address that starts or ends with a colon; put it in quotes"
			if !lines.NearSecret(number) {
				advice += ": " + strconv.Quote(text)
			}
			errs.addAt(number, nil, "%s", advice)
			line = slices.Concat(line[:m[4]], []byte(strconv.Quote(text)), line[m[5]:])
		}
		repaired = append(repaired, line...)
	}
	return repaired, errs
}

var (
	libraryError  = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)`)
	unknownAnchor = regexp.MustCompile(`^unknown anchor '(.*)' referenced`)
	syntaxAdvice  = []struct{ symptom, advice string }{
		{"unexpected end of stream", "a quote is not closed. Was the file cut off?"},
		{"expected ',' or", "a comma or closing bracket is missing on this line or below, or the file was cut off"},
		{"expected node content", "a value is missing. Was the file cut off?"},
		{"expected key", "check the indentation on this line and below"},
		{"expected '-'", "check the indentation on this line and below"},
		{"mapping values are not allowed", "check the indentation, and put a value that holds a colon in quotes"},
		{"could not find expected ':'", "a key needs a colon and a space after it. Was the file cut off?"},
	}
)

// syntaxError adds to the library's message what to do about it.
func syntaxError(source []byte, err error) *Error {
	if own, ok := errors.AsType[*Error](err); ok {
		return own
	}
	e := &Error{Line: 1, Cause: err.Error()}
	if m := libraryError.FindStringSubmatch(e.Cause); m != nil {
		e.Cause = m[2]
		if line, err := strconv.Atoi(m[1]); err == nil {
			e.Line = line
		}
	}
	// The name is left out, as it may be a password.
	if m := unknownAnchor.FindStringSubmatch(e.Cause); m != nil {
		line := textfile.LineAt(source, max(0, bytes.Index(source, []byte("*"+m[1]))))
		return &Error{Line: line, Cause: "an alias names no anchor above it; put a value that starts with * in quotes"}
	}
	for _, known := range syntaxAdvice {
		if strings.Contains(e.Cause, known.symptom) {
			e.Cause += "; " + known.advice
			break
		}
	}
	e.Cause = "invalid YAML: " + e.Cause
	return e
}

// yamlReader turns YAML's nodes into items. An alias shares its anchor's items,
// but counts as all of them.
type yamlReader struct {
	anchors map[*yaml.Node]anchor
	values  int
}

type anchor struct {
	item   item
	values int
}

func (r *yamlReader) read(n *yaml.Node, depth int) (it item, err *Error) {
	start := r.values
	r.values++
	it.line = int32(n.Line)
	switch {
	case depth > maxDepth:
		return it, &Error{Line: n.Line, Cause: errTooDeep.Error()}
	case n.Kind == yaml.AliasNode:
		known, ok := r.anchors[n.Alias]
		if !ok {
			return it, &Error{Line: n.Line, Cause: "an alias must refer to a value that has ended"}
		}
		it = known.item
		it.line = int32(n.Line)
		r.values += known.values
	case n.Style&yaml.TaggedStyle != 0 && !slices.Contains(plainTags, n.ShortTag()):
		return it, &Error{Line: n.Line, Cause: "tags are not supported; put a value that starts with ! in quotes"}
	case isNull(n):
	case n.Kind == yaml.ScalarNode:
		it.kind = itemString
		it.text = n.Value
		it.shared = n.Anchor != ""
		it.plain = n.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) == 0
		if n.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0 {
			it.text = strings.TrimRight(it.text, "\n")
		}
	case n.Kind == yaml.MappingNode:
		it.kind = itemObject
		it.items, err = r.readMembers(n, depth)
	default:
		it.kind = itemArray
		it.items = make([]item, len(n.Content))
		for i := 0; i < len(n.Content) && err == nil; i++ {
			it.items[i], err = r.read(n.Content[i], depth+1)
			n.Content[i] = nil // This frees the node, so that the file is not in memory twice.
		}
	}
	if err == nil && r.values > maxValues {
		err = &Error{Line: n.Line, Cause: "with its aliases expanded, the file holds " + errTooMany.Error()}
	}
	if n.Anchor != "" {
		r.anchors[n] = anchor{it, r.values - start}
	}
	return it, err
}

var plainTags = []string{"!!str", "!!int", "!!float", "!!bool", "!!null", "!!map", "!!seq"}

func (r *yamlReader) readMembers(n *yaml.Node, depth int) ([]item, *Error) {
	members := make([]item, 0, len(n.Content)/2)
	var merged []item
	for pair := range slices.Chunk(n.Content, 2) {
		key := pair[0]
		if key.Kind != yaml.ScalarNode {
			return nil, &Error{Line: key.Line, Cause: "a key must be a plain word. Is this a template that was not filled in?"}
		}
		value, err := r.read(pair[1], depth+1)
		switch {
		case err != nil:
			return nil, err
		case key.Tag != "!!merge":
			value.name = key.Value
			value.line = int32(key.Line)
			members = append(members, value)
		case value.kind == itemArray:
			merged = append(merged, value.items...)
		default:
			merged = append(merged, value)
		}
	}
	if merged == nil {
		return members, nil
	}
	return mergeMembers(members, merged)
}

// mergeMembers implements the << key: what is written first or in place wins.
func mergeMembers(members, mappings []item) ([]item, *Error) {
	have := map[string]bool{}
	for _, member := range members {
		have[member.name] = true
	}
	for _, mapping := range mappings {
		if mapping.kind != itemObject {
			return nil, &Error{Line: int(mapping.line), Cause: "<< needs a mapping, or a list of them"}
		}
		for _, member := range mapping.items {
			if !have[member.name] {
				have[member.name] = true
				members = append(members, member)
			}
		}
	}
	return members, nil
}
