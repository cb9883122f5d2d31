package txn

import (
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
)

// ErrInDoubt means that the deciding node did not answer the confirmation.
var ErrInDoubt = errors.New("whether it kept the change is unknown: run this command again when it answers")

// BusyError means that another change was in progress. A retry may succeed.
type BusyError struct{ Cause error }

func (e *BusyError) Error() string { return e.Cause.Error() }

func (e *BusyError) Unwrap() error { return e.Cause }

// AsBusy returns a [*BusyError] for the error of a Set that met another change, and else err.
func AsBusy(err error) error {
	if code := fleet.Code(err); code == codes.Aborted || code == codes.FailedPrecondition {
		return &BusyError{err}
	}
	return err
}

// RefusedError means that a node will not take a step, however often it is asked.
type RefusedError struct{ Cause error }

func (e *RefusedError) Error() string { return e.Cause.Error() }

func (e *RefusedError) Unwrap() error { return e.Cause }

func classify(err error) error {
	if busy := AsBusy(err); errors.As(busy, new(*BusyError)) || !refused(err) {
		return busy
	}
	return &RefusedError{err}
}

// UnconfirmedError means that some nodes may roll their steps back, while the others keep theirs.
type UnconfirmedError struct {
	Nodes []string
	Cause error
}

func (e *UnconfirmedError) Error() string { return e.Cause.Error() }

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
