package textfile

import (
	"bytes"
	"fmt"
)

// CheckYAMLSize refuses YAML with too many values in all, or in one list or
// mapping. The YAML library builds every node, at some 200 bytes each, before
// its caller can count one; this estimate from the punctuation keeps nothing.
func CheckYAMLSize(text []byte, maxValues, maxMembers int) *Error {
	var c yamlCounter
	number := 0
	for line := range bytes.Lines(text) {
		number++
		c.countLine(line)
		switch {
		case c.longest > maxMembers:
			return &Error{Line: number, Cause: fmt.Sprintf("a list or mapping has more than %d entries", maxMembers)}
		case c.values > maxValues:
			return &Error{Cause: fmt.Sprintf("holds more than %d values", maxValues)}
		}
	}
	return nil
}

// WidestMapping estimates the most keys that a mapping in braces has on one line.
func WidestMapping(line []byte) int {
	var c yamlCounter
	c.countInFlow(line)
	return c.widest
}

// trackedDepth is more than any file may nest. What lies deeper is counted as one.
const trackedDepth = 64

type yamlCounter struct {
	values, longest, widest int
	// blocks are the open lists and mappings that go by indentation.
	blocks []yamlBlock
	// depth is the number of open brackets, and commas counts within each.
	depth  int
	commas [trackedDepth + 1]int
	// braces tells which of the open brackets are mappings.
	braces [trackedDepth + 1]bool
	// keyed is set from a colon to the next comma, and valued once a value follows it.
	keyed, valued bool
}

// A yamlBlock counts dashes separately, because a list may have the same indentation
// as its key.
type yamlBlock struct{ indent, keys, dashes int }

func (c *yamlCounter) countLine(line []byte) {
	rest := bytes.TrimLeft(line, " \t")
	if len(rest) == 0 || rest[0] == '\n' || rest[0] == '#' {
		return
	}
	if c.depth == 0 {
		c.values++
		c.countInBlock(len(line)-len(rest), rest[0] == '-')
	}
	c.countInFlow(rest)
}

func (c *yamlCounter) countInBlock(indent int, dash bool) {
	for len(c.blocks) > 0 && c.blocks[len(c.blocks)-1].indent > indent {
		c.blocks = c.blocks[:len(c.blocks)-1]
	}
	if n := len(c.blocks); n == 0 || c.blocks[n-1].indent < indent && n < trackedDepth {
		c.blocks = append(c.blocks, yamlBlock{indent: indent})
	}
	block := &c.blocks[len(c.blocks)-1]
	if dash {
		block.dashes++
	} else {
		block.keys++
		block.dashes = 0
	}
	c.longest = max(c.longest, block.keys, block.dashes)
}

func (c *yamlCounter) countInFlow(line []byte) {
	previous := byte(' ')
	for i := 0; i < len(line); i++ {
		afterBlank := previous == ' ' || previous == '\t'
		switch b := line[i]; {
		case b == '#' && afterBlank:
			return
		case (b == '"' || b == '\'') && (afterBlank || previous == '[' || previous == '{' || previous == ',' || previous == ':'):
			i += 1 + bytes.IndexByte(line[i+1:], b) // i does not move if the quote is not closed.
		case (b == '[' || b == '{') && (afterBlank || c.depth > 0):
			c.values++
			c.depth++
			c.commas[min(c.depth, trackedDepth)] = 0
			c.braces[min(c.depth, trackedDepth)] = b == '{'
		case (b == ']' || b == '}') && c.depth > 0:
			c.depth--
		case b == ',':
			c.values++
			if c.depth > 0 {
				c.endMember()
			}
		case b == ' ' && (previous == '-' || previous == '?'):
			c.values++
		}
		previous = line[i]
		c.followMember(previous)
	}
}

func (c *yamlCounter) followMember(b byte) {
	switch b {
	case ' ', '\t', '\n':
	case ',', '[', '{':
		c.keyed = false
		c.valued = false
	case ']', '}':
		c.valued = true
	case ':':
		// The colons that end an address are part of a value.
		c.valued = c.valued || c.keyed
		c.keyed = true
	default:
		c.valued = c.valued || c.keyed
	}
}

// endMember counts a key with no value twice: it makes two nodes of very few
// bytes. Counting every key would refuse files that are within the limit.
func (c *yamlCounter) endMember() {
	depth := min(c.depth, trackedDepth)
	c.commas[depth]++
	c.longest = max(c.longest, c.commas[depth])
	if c.braces[depth] {
		c.widest = max(c.widest, c.commas[depth])
	}
	switch {
	case c.valued:
	case c.braces[depth]:
		c.values++
	case c.keyed: // In a list, the key creates a mapping of its own.
		c.values += 2
	}
}
