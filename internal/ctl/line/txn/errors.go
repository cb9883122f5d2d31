package txn

import (
	"errors"
	"fmt"
)

// ErrInDoubt means that the deciding node did not answer the confirmation.
var ErrInDoubt = errors.New("whether it kept the change is unknown: run this command again when it answers")

// BusyError means that another change was in progress. A retry may succeed.
type BusyError struct{ Cause error }

func (e *BusyError) Error() string { return e.Cause.Error() }

func (e *BusyError) Unwrap() error { return e.Cause }

// NotInstalledError means that a node accepted an entry, but did not install it in time.
type NotInstalledError struct {
	Node, Entry string
	// Reason is the entry's last error. It may be empty.
	Reason string
}

func (e *NotInstalledError) Error() string {
	message := fmt.Sprintf("%s: %s is not installed", e.Node, e.Entry)
	if e.Reason != "" {
		message += ": " + e.Reason
	}
	return message
}
