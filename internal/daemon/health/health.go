// Package health declares every trouble (alarm) that nrpd can report. It imports
// nothing else of nrpd, so that nrpctl can use it too. It is not for outside use.
package health

//go:generate go run ./internal/generate ../../../docs/troubleshooting.md

import "slices"

// Severity tells whether a trouble affects the configured service.
type Severity string

const (
	// Error means that something that is configured does not work.
	Error Severity = "error"
	// Warning means that everything that is configured still works.
	Warning Severity = "warning"
)

// Code identifies a kind of trouble. Only this package can make one, so the
// manual's table is always complete.
type Code struct {
	name     string
	severity Severity
	meaning  string
}

// String returns the key in /system/troubles, which is the same in every release.
func (c Code) String() string { return c.name }

// Severity returns the severity of every trouble with this code.
func (c Code) Severity() Severity { return c.severity }

// Meaning returns the manual's explanation, in Markdown.
func (c Code) Meaning() string { return c.meaning }

// Trouble is one occurrence of a code. Message gives the cause and the place,
// and Remedy tells the operator what to do.
type Trouble struct{ Message, Remedy string }

var codes []Code

// Codes returns every code, in the order of declaration.
func Codes() []Code { return slices.Clone(codes) }

func declare(name string, severity Severity, meaning string) Code {
	code := Code{name, severity, meaning}
	codes = append(codes, code)
	return code
}
