package model

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/textfile"
	"github.com/nrpd/nrpd/yang/tree"
)

// braced matches the start of a document that is one mapping in braces, as JSON
// is. That parses only if it is closed, and so needs no line break at its end.
var braced = regexp.MustCompile(`^(?:\s|#.*\n|%.*\n|---\s)*\{`)

// EndsInMidLine reports whether a file that ParseFile accepts may have been cut
// off within its last line.
func EndsInMidLine(content []byte) bool {
	text, err := textfile.ToUTF8(content)
	if err != nil || braced.Match(text) {
		return err != nil
	}
	line := afterLastBreak(text)
	return line != "" && line != "..." || textfile.EndsInHalfBreak(content)
}

func afterLastBreak(text []byte) string { return string(text[bytes.LastIndexByte(text, '\n')+1:]) }

// UnfinishedSetting names the setting of srv6 in whose value a file ends, or
// returns "". The file must be the one that gave config.
func UnfinishedSetting(config tree.Node, content []byte) string {
	last := readLastLine(content)
	for _, v := range last.values {
		for leaf := range typed.Of(config).SRv6().Config().Tree().Children() {
			if strings.HasSuffix(last.text, v.text) && v.sets(leaf) {
				return leaf.Schema().Name
			}
		}
	}
	return ""
}

// lastLine is a file's last line, with the values that lie on it or reach into it.
type lastLine struct {
	text   string
	number int
	values []keyedValue
}

type keyedValue struct{ key, text string }

// sets compares what the text means, as an address or a rate has many spellings.
func (v keyedValue) sets(leaf tree.Node) bool {
	if s := leaf.Schema(); s.Kind != tree.Leaf || v.key != s.Name && !strings.HasSuffix(v.key, ":"+s.Name) {
		return false
	}
	value, err := leaf.Schema().Parse(v.text)
	return err == nil && value == leaf.Value()
}

func (l lastLine) sets(leaf tree.Node) bool {
	return slices.ContainsFunc(l.values, func(v keyedValue) bool { return v.sets(leaf) })
}

// readLastLine takes a file that ParseFile accepts, so neither step can fail.
func readLastLine(content []byte) lastLine {
	text, _ := textfile.ToUTF8(content)
	l := lastLine{text: afterLastBreak(text), number: textfile.LineAt(text, len(text))}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		if decoder.Decode(&document) != nil {
			return l
		}
		l.collect(&document, "", true, false)
	}
}

// collect adds the values at and below n. final is set if nothing follows n in
// the file, and aliased if the last line refers to it.
func (l *lastLine) collect(n *yaml.Node, key string, final, aliased bool) {
	onLine := aliased || n.Line >= l.number
	switch n.Kind {
	case yaml.AliasNode:
		if onLine {
			l.collect(n.Alias, key, false, true)
		}
	case yaml.ScalarNode:
		// A comment ends any value but a block of text.
		block := n.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0
		ended := !block && strings.HasPrefix(strings.TrimSpace(l.text), "#")
		text := n.Value
		if block {
			text = strings.TrimRight(text, "\n")
		}
		if onLine || final && !ended {
			l.values = append(l.values, keyedValue{key, text})
		}
	default:
		for i, child := range n.Content {
			if n.Kind == yaml.MappingNode && i%2 == 0 {
				key = child.Value
				continue
			}
			l.collect(child, key, final && i == len(n.Content)-1, aliased)
		}
	}
}
