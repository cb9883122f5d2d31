package tree

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// maxErrors is the number of errors beyond which Errors records no more.
const maxErrors = 100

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

// Errors is what is wrong with some data, one error to a line, up to a hundred.
type Errors []*Error

func (e Errors) Error() string {
	var lines []string
	for _, err := range e {
		lines = append(lines, err.Error())
	}
	if len(e) >= maxErrors {
		lines = append(lines, fmt.Sprintf("stopped after %d errors", maxErrors))
	}
	return strings.Join(lines, "\n")
}

// Add records an error at a copy of path.
func (e *Errors) Add(path Path, format string, args ...any) { e.addAt(0, path, format, args...) }

func (e *Errors) addAt(line int, path Path, format string, args ...any) {
	if len(*e) < maxErrors {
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
