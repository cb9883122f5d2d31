package textfile

import (
	"bytes"
	"iter"
	"regexp"
)

const specialSpaces = "\u00A0\u2002\u2003\u2009\u200B\u202F\u3000"

var slips = []struct {
	form  *regexp.Regexp
	cause string
	// syntax is set if the form is harmless in a file that parses.
	syntax bool
}{
	{regexp.MustCompile("^ *```"), "is a Markdown fence; remove the line", false},
	{regexp.MustCompile(`^\s*(//|/\*)`), "a comment must start with #", false},
	{regexp.MustCompile(`^ *\t\s*[^\s#]`), "is indented with a tab; YAML needs spaces", true},
	{regexp.MustCompile(`^[ -]*([\w-]+:)?[` + specialSpaces + "]"), "has a no-break or other special space; type a plain one", false},
}

// Slips finds common mistakes at the start of a line of YAML, such as tabs or pasted
// Markdown. The parser's errors do not name them, and may point to another line.
func Slips(text []byte, badYAML bool) iter.Seq[*Error] {
	return func(yield func(*Error) bool) {
		number := 0
		for line := range bytes.Lines(text) {
			number++
			line = line[:min(len(line), 200)]
			if !bytes.ContainsAny(line, "`/\t"+specialSpaces) {
				continue
			}
			for _, slip := range slips {
				if (badYAML || !slip.syntax) && slip.form.Match(line) && !yield(&Error{Line: number, Cause: slip.cause}) {
					return
				}
			}
		}
	}
}
