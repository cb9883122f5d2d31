package tree

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/textfile"
)

// DecodeJSON reads configuration for the node at path from JSON, with or
// without the module names and quoted numbers of RFC 7951. An entry may leave
// out the keys that path gives. The error is of type Errors.
func DecodeJSON(root *Schema, path Path, source []byte) (Node, error) {
	return decodeJSON(decoder{}, root, path, source)
}

// DecodeStateJSON reads what a server sent: like DecodeJSON, but it takes state
// as well, and skips what the schema does not know, as a later release may add it.
func DecodeStateJSON(root *Schema, path Path, source []byte) (Node, error) {
	return decodeJSON(decoder{state: true}, root, path, source)
}

func decodeJSON(d decoder, root *Schema, path Path, source []byte) (Node, error) {
	doc, err := readJSON(source)
	if errs, ok := errors.AsType[Errors](err); ok {
		errs[0].Path = path
		return Node{}, errs
	}
	n := Node{schema: path.schema(root), entry: len(path.keys()) > 0}
	d.path = slices.Clone(path)
	if n.entry {
		d.path = d.path[:len(path)-1]
		n.data = d.entry(n.schema, &doc, path.keys())
	} else {
		n.data = d.node(n.schema, &doc)
	}
	return n, d.errs.Err()
}

// decoder gives the items of a document their meaning. It goes on after an
// error, to report them all at once.
type decoder struct {
	// short also accepts the form of files, without config containers and
	// with each list directly under its plural name.
	short bool
	state bool
	// seen, if set, is told the line of each node.
	seen func(path Path, line int)
	path Path
	errs Errors
	// gaps are the paths of the nodes that are missing from the result because of errors.
	gaps []string
	// abandoned is set if a list was too long to be read.
	abandoned bool
	// source is the text of a file, and sharedSecrets its secrets that have anchors.
	source        *textfile.Source
	sharedSecrets map[string]bool
	// leafLists holds the long leaf-lists of a file, so that an alias needs no copy.
	leafLists map[leafListSource]*data
}

type leafListSource struct {
	schema *Schema
	first  *item
}

// full reports whether the limit of errors is reached, so that decoding can stop.
func (d *decoder) full() bool { return len(d.errs) >= maxErrors }

// tooLong refuses a list by its length, before any of its entries is decoded.
// Validate finds the short lists that are over their limit.
func (d *decoder) tooLong(s *Schema, it *item) bool {
	limit := s.MaxElements
	if s.Kind == LeafList && s.Type.Enums != nil {
		limit = min(limit, uint64(len(s.Type.Enums)))
	}
	if d.state || it.len() <= shortList || uint64(it.len()) <= limit {
		return false
	}
	d.abandoned = true
	d.fail(it, "has %d entries; the limit is %d", it.len(), limit)
	return true
}

// longestList returns the most entries that any list at or below s may have.
func (s *Schema) longestList() int {
	longest := shortList
	if s.Kind == List || s.Kind == LeafList && s.Type.Enums == nil {
		longest = max(longest, int(min(s.MaxElements, math.MaxInt32)))
	}
	for _, c := range s.Children {
		if c.Config {
			longest = max(longest, c.longestList())
		}
	}
	return longest
}

// fail refuses the node at d.path.
func (d *decoder) fail(it *item, format string, args ...any) {
	d.leaveGap(d.path)
	d.note(it, format, args...)
}

// note records an error, but keeps the node at d.path.
func (d *decoder) note(it *item, format string, args ...any) {
	d.errs.addAt(int(it.line), d.path, format, args...)
}

func (d *decoder) leaveGap(path Path) {
	if len(d.errs) < maxErrors {
		d.gaps = append(d.gaps, path.String())
	}
}

func (d *decoder) push(s *Schema, keys []Value, it *item) {
	d.path = append(d.path, Step{s, keys})
	if d.seen != nil {
		d.seen(d.path, int(it.line))
	}
}

func (d *decoder) pop() { d.path = d.path[:len(d.path)-1] }

// node decodes the node at d.path, whose schema is s.
func (d *decoder) node(s *Schema, it *item) *data {
	switch {
	case !s.Config && !d.state:
		d.fail(it, "state cannot be written")
	case it.kind == itemNull && d.short:
		d.fail(it, "has no value; give it one or remove the line. Was the file cut off?")
	case s.Kind == Leaf:
		if v, ok := d.value(s, it); ok {
			return v.data()
		}
	case s.Kind == LeafList:
		return d.leafList(s, it)
	case s.Kind == List:
		d.pop()
		defer d.push(s, nil, it)
		return d.list(s, it)
	case d.short && s.wrapped() != nil && (it.kind != itemObject || it.len() > 0 && s.Child(it.firstName()) == nil):
		if list := d.list(s.wrapped(), it); list != nil {
			return &data{kids: []*data{list}}
		}
	case it.kind != itemObject:
		d.fail(it, "expected a mapping of keys to values, found %s", it.kind)
	default:
		if container := d.members(s, it, nil); !container.empty() {
			return container
		}
	}
	return nil
}

func (d *decoder) value(s *Schema, it *item) (Value, bool) {
	v, err := d.parse(s, it)
	if err != nil && d.state && s.Type.Kind == String && it.kind == itemString {
		return StringValue(it.text), true // It may be an enum value of a later release.
	}
	if err != nil {
		d.fail(it, "%s", err)
	}
	return v, err == nil
}

func (d *decoder) parse(s *Schema, it *item) (Value, error) {
	switch {
	case it.kind == itemObject && s.Type.address != nil && len(it.items) == 1 && strings.Contains(it.items[0].name, ":"):
		const advice = "YAML reads an address that ends in a colon as a key; put it in quotes"
		if s.Parent.hasSecret || d.hides(it) || d.hides(&it.items[0]) {
			return Value{}, errors.New(advice)
		}
		return Value{}, errors.New(advice + ": " + quote(it.items[0].name+":"))
	case it.kind != itemString && it.kind != itemBare:
		return Value{}, errors.New("expected a single value, found " + it.kind.String())
	case it.kind == itemBare && !d.short && s.Type.Kind == String:
		return Value{}, errors.New("expected a string in quotes")
	}
	v, err := s.Parse(it.text)
	switch {
	case err == nil:
		return v, d.checkNotSecret(s, it)
	case d.hides(it):
		return v, s.refusal(it.text)
	}
	return v, err
}

func (d *decoder) leafList(s *Schema, it *item) *data {
	if it.kind != itemArray {
		if !d.short {
			d.fail(it, "expected a list, found %s", it.kind)
			return nil
		}
		it = &item{kind: itemArray, items: []item{*it}}
	}
	if d.tooLong(s, it) {
		return nil
	}
	const worthSharing = 16
	if !d.short || len(it.items) < worthSharing {
		return d.values(s, it)
	}
	if d.leafLists == nil {
		d.leafLists = map[leafListSource]*data{}
	}
	source := leafListSource{s, &it.items[0]}
	if d.leafLists[source] == nil {
		known := len(d.errs)
		list := d.values(s, it)
		if len(d.errs) > known { // It is not shared, since each use needs its own errors and gaps.
			return list
		}
		d.leafLists[source] = list
	}
	return d.leafLists[source]
}

func (d *decoder) values(s *Schema, it *item) *data {
	values := make([]*data, 0, min(it.len(), shortList))
	for source := range it.each {
		if d.full() {
			break
		}
		if v, ok := d.value(s, source); ok {
			values = append(values, v.data())
		}
	}
	if len(values) == 0 {
		return nil
	}
	return &data{kids: values}
}

// list decodes the list s, whose parent is at d.path.
func (d *decoder) list(s *Schema, it *item) *data {
	if it.kind != itemArray {
		d.fail(it, "expected a list of entries, found %s", it.kind)
		return nil
	}
	d.push(s, nil, it)
	refused := d.tooLong(s, it)
	d.pop()
	if refused {
		return nil
	}
	entries := make([]*data, 0, it.len())
	lines := make(map[string]int32, it.len())
	for source := range it.each {
		if d.full() {
			break
		}
		entry := d.entry(s, source, nil)
		if entry == nil {
			continue
		}
		if line, repeated := lines[entry.text]; repeated {
			d.push(s, Node{s, entry, true}.Keys(), source)
			d.note(source, "is given twice, first on line %d", line)
			d.pop()
			continue
		}
		lines[entry.text] = source.line
		entries = append(entries, entry)
	}
	return newList(entries)
}

// entry decodes an entry of the list s, whose parent is at d.path. Keys that
// are not given are looked for in the entry.
func (d *decoder) entry(s *Schema, it *item, keys []Value) *data {
	given := keys != nil
	if !given && it.kind == itemObject {
		keys = d.findKeys(s, it)
	}
	d.push(s, keys, it)
	defer d.pop()
	if it.kind != itemObject {
		d.fail(it, "expected a mapping of keys to values, found %s", it.kind)
		return nil
	}
	entry := d.members(s, it, keys)
	if keys == nil {
		for _, key := range s.Keys {
			if keyItem(key, it) == nil {
				d.fail(it, "an entry has no %q", key.Name)
			}
		}
		return nil
	}
	editor := Editor{config: !d.state} // Its ID is zero, so it edits decoded data in place.
	entry, err := editor.withKeys(entry, sortKey(keys), d.path)
	if err != nil {
		d.fail(it, "its keys differ from their copies in the path or under config")
	}
	return entry
}

// findKeys returns nil if a key is missing or wrong.
func (d *decoder) findKeys(s *Schema, it *item) []Value {
	keys := make([]Value, len(s.Keys))
	for i, key := range s.Keys {
		source := keyItem(key, it)
		if source == nil {
			return nil
		}
		var err error
		keys[i], err = d.parse(key, source)
		if err != nil {
			return nil
		}
	}
	return keys
}

func keyItem(key *Schema, entry *item) *item {
	if it := entry.member(key); it != nil || key.twin == nil {
		return it
	}
	return entry.member(key.twin.Parent).member(key.twin)
}

func (it *item) member(s *Schema) *item {
	if it == nil {
		return nil
	}
	for member := range it.each {
		if s.Parent.Child(member.name) == s {
			return member
		}
	}
	return nil
}

// members decodes a container or an entry. The result may be empty.
func (d *decoder) members(s *Schema, it *item, keys []Value) *data {
	result := &data{kids: make([]*data, len(s.Children))}
	var editor Editor
	given := make([]*Schema, 0, 16)
	for member := range it.each {
		child := d.lookUp(s, member.name)
		switch {
		case d.full():
			return result
		case child == nil && (d.state || d.short && s.Parent == nil && strings.HasPrefix(member.name, "x-")):
			continue
		case child == nil:
			d.unknown(s, member)
			continue
		case slices.Contains(given, child):
			d.note(member, "key %s is given twice; remove one, or join the two", quote(member.name))
			continue
		case s.config != nil && slices.ContainsFunc(given, func(g *Schema) bool { return g.Parent == child || child.Parent == g }):
			d.fail(member, "put all keys under config, or none")
			continue
		}
		given = append(given, child)
		if k := slices.Index(s.Keys, child); k >= 0 && keys != nil && member.kind == itemString && member.text == keys[k].text && keys[k].kind == String {
			continue // The key is already parsed, and withKeys adds it.
		}
		if child.Parent == s {
			result.kids[child.index] = d.child(child, member)
			continue
		}
		d.push(s.config, nil, it)
		result.kids[s.config.index] = editor.setChild(result.kid(s.config), child, d.child(child, member))
		d.pop()
	}
	return result
}

func (d *decoder) child(s *Schema, it *item) *data {
	d.push(s, nil, it)
	defer d.pop()
	return d.node(s, it)
}

func (d *decoder) lookUp(s *Schema, name string) *Schema {
	if child := s.Child(name); child != nil || !d.short || s.config == nil {
		return child
	}
	return s.config.Child(name)
}

func (d *decoder) unknown(s *Schema, member *item) {
	choices := d.choices(s)
	name := member.name
	runsOn := false
	if end := strings.IndexAny(name, ": ="); end > 0 && slices.Contains(choices, name[:end]) {
		name = name[:end] // The rest may be a secret.
		runsOn = true
	}
	if meant := d.lookUp(s, nearest(name, choices)); meant != nil && meant.Parent == s {
		d.leaveGap(append(slices.Clip(d.path), Step{Schema: meant}))
	} else if meant != nil {
		d.leaveGap(append(slices.Clip(d.path), Step{Schema: s.config}, Step{Schema: meant}))
	}
	switch {
	case runsOn:
		d.note(member, "key %q needs a colon and a space after it", name)
	case d.mayQuoteKey(s, member, choices):
		d.note(member, "unknown key %s; %s", quote(name), suggest(name, choices))
	default:
		d.note(member, "unknown key, not shown as it may hold a secret; %s", suggest(name, choices))
	}
}

// choices lists the keys that may be written in s.
func (d *decoder) choices(s *Schema) []string {
	var names []string
	for _, c := range s.Children {
		switch {
		case d.short && c == s.config:
			names = append(names, d.choices(c)...)
		case c.Config && (!d.short || c.twin == nil):
			names = append(names, c.Name)
		}
	}
	return names
}
