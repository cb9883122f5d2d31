package tree

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// MaxErrors is the number of errors beyond which Errors records no more.
const MaxErrors = 100

// Error says what is wrong with data, and where.
type Error struct {
	// File and Line are set when the data came from a file.
	File  string
	Line  int
	Path  Path
	Cause string
}

func (e *Error) Error() string {
	var place string
	switch {
	case e.File != "" && e.Line > 0:
		place = fmt.Sprintf("%s:%d: ", e.File, e.Line)
	case e.File != "":
		place = e.File + ": "
	}
	if len(e.Path) > 0 {
		place += e.Path.String() + ": "
	}
	return place + e.Cause
}

// Errors is all that is wrong with some data, one error to a line.
type Errors []*Error

func (e Errors) Error() string {
	lines := make([]string, len(e))
	for i, err := range e {
		lines[i] = err.Error()
	}
	if len(e) >= MaxErrors {
		lines = append(lines, fmt.Sprintf("stopped after %d errors", MaxErrors))
	}
	return strings.Join(lines, "\n")
}

// Add records an error at a copy of path.
func (e *Errors) Add(path Path, format string, args ...any) { e.addAt(0, path, format, args...) }

func (e *Errors) addAt(line int, path Path, format string, args ...any) {
	if len(*e) < MaxErrors {
		*e = append(*e, &Error{Line: line, Path: slices.Clone(path), Cause: fmt.Sprintf(format, args...)})
	}
}

// Err returns e, or nil if it is empty.
func (e Errors) Err() error {
	if len(e) == 0 {
		return nil
	}
	return e
}

func errorAt(path Path, format string, args ...any) error {
	var errs Errors
	errs.Add(path, format, args...)
	return errs
}

// quote makes a user's text safe and short enough for a message.
func quote(text string) string {
	const most = 80
	if len(text) > most {
		return strconv.Quote(strings.ToValidUTF8(text[:most], "")) + "..."
	}
	return strconv.Quote(text)
}

// suggest names the choice that text most likely stands for, or else all.
func suggest(text string, choices []string) string {
	if best := nearest(text, choices); best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "expected one of " + strings.Join(choices, ", ")
}

// nearest returns the choice that text is a misspelling of, or "".
func nearest(text string, choices []string) (best string) {
	text = strings.ToLower(text[:min(len(text), 64)])
	least := len(text)/3 + 2
	for _, choice := range choices {
		if d := editDistance(text, choice); d < least {
			best, least = choice, d
		}
	}
	return best
}

// editDistance is Levenshtein's.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
