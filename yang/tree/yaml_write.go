package tree

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/nrpd/nrpd/nrp"
)

// AppendYAML appends the configuration in a root to b, in the short form that
// DecodeFile reads. It leaves out state.
func AppendYAML(b []byte, root Node) []byte {
	start := len(b)
	for _, section := range shortMembers(root) {
		if len(b) > start {
			b = append(b, '\n')
		}
		b = appendMember(b, section, "")
	}
	if len(b) == start {
		return append(b, "{}\n"...)
	}
	return b
}

// member is a key of the short form, with its value.
type member struct {
	name string
	node Node
}

func shortMembers(n Node) (members []member) {
	for child := range n.Children() {
		switch s := child.schema; {
		case !hasConfig(child), s.twin != nil:
		case s == n.schema.config:
			members = append(members, shortMembers(child)...)
		case s.wrapped() != nil:
			members = append(members, member{s.Name, child.At(s.wrapped())})
		default:
			members = append(members, member{s.Name, child})
		}
	}
	return members
}

// hasConfig is false for state, and for what exists only to hold state.
func hasConfig(n Node) bool {
	if !n.schema.Config || n.schema.IsLeaf() {
		return n.schema.Config && n.schema.twin == nil
	}
	for child := range n.Children() {
		if hasConfig(child) {
			return true
		}
	}
	return false
}

// appendMember continues a line that is already indented.
func appendMember(b []byte, m member, indent string) []byte {
	b = append(append(b, m.name...), ':')
	if m.node.schema.IsLeaf() {
		return append(appendFlow(append(b, ' '), m.node), '\n')
	}
	b = append(b, '\n')
	indent += "  "
	if !m.node.IsList() {
		for _, inner := range shortMembers(m.node) {
			b = appendMember(append(b, indent...), inner, indent)
		}
		return b
	}
	for entry := range m.node.Entries() {
		if hasConfig(entry) {
			b = appendEntry(append(append(b, indent...), "- "...), shortMembers(entry), indent+"  ")
		}
	}
	return b
}

// appendEntry writes an entry on one line if it is flat and fits.
func appendEntry(b []byte, members []member, indent string) []byte {
	const width = 100
	start := len(b)
	flat := true
	b = append(b, '{')
	for _, m := range members {
		flat = flat && m.node.schema.IsLeaf()
		if flat {
			b = append(appendFlow(append(append(b, m.name...), ": "...), m.node), ", "...)
		}
	}
	if flat && len(indent)+len(b)-start <= width {
		return append(b[:len(b)-2], "}\n"...)
	}
	b = b[:start]
	for i, m := range members {
		if i > 0 {
			b = append(b, indent...)
		}
		b = appendMember(b, m, indent)
	}
	return b
}

// Format writes a leaf or leaf-list that exists as a file would.
func (n Node) Format() string { return string(appendFlow(nil, n)) }

func appendFlow(b []byte, n Node) []byte {
	if n.schema.Kind == Leaf {
		return append(b, n.schema.Format(n.Value())...)
	}
	b = append(b, '[')
	for _, v := range n.Values() {
		b = append(append(b, n.schema.Format(v)...), ", "...)
	}
	return append(b[:len(b)-2], ']')
}

var (
	plainWord    = regexp.MustCompile(`^[A-Za-z][\w./-]*$`)
	reservedWord = regexp.MustCompile(`^(?i:null|true|false|yes|no|on|off|y|n)$`)
)

// Format writes a value of the leaf s as a file would: a rate with its unit, and
// a string in quotes if YAML could take it for anything else.
func (s *Schema) Format(v Value) string {
	switch {
	case s.Type.rate:
		return nrp.Rate(v.num).String()
	case v.kind != String,
		s.Type.address != nil && !strings.Contains(v.text, ":"),
		plainWord.MatchString(v.text) && !reservedWord.MatchString(v.text):
		return v.String()
	}
	return strconv.Quote(v.text)
}
