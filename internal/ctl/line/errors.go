package line

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
)

// Besides the errors below, a [Controller] returns those of the packages fleet,
// planner and txn.

// ErrInterrupted means that the context ended, and the change was not made.
var ErrInterrupted = errors.New("interrupted")

// NotFoundError means that no reachable node has a record of a line.
type NotFoundError struct {
	Line string
	// Unreachable are the nodes that could not be asked.
	Unreachable []string
}

func (e *NotFoundError) Error() string {
	message := fmt.Sprintf("there is no line %q", e.Line)
	if len(e.Unreachable) > 0 {
		message += " on the nodes that answer; unreachable: " + strings.Join(e.Unreachable, ", ")
	}
	return message
}

// ExistsError means that a line has the requested name, but other parameters.
type ExistsError struct {
	Line *Line
	// Difference describes the existing line. It is empty if only the bandwidth differs.
	Difference string
}

func (e *ExistsError) Error() string {
	if e.Difference == "" {
		return fmt.Sprintf("line %s exists, at %s; use `line resize`", e.Line.Name, e.Line.Bandwidth)
	}
	return fmt.Sprintf("line %s exists, %s; delete it first, or choose another name", e.Line.Name, e.Difference)
}

// LostError means that a line's headend no longer has its record, but other nodes do.
type LostError struct{ Line, Headend string }

func (e *LostError) Error() string {
	return fmt.Sprintf("%s has lost line %s; create it again to restore it, or delete it", e.Headend, e.Line)
}

// ConflictError means that a line needs an entry that belongs to other configuration.
type ConflictError struct{ Node, Entry string }

func (e *ConflictError) Error() string {
	return fmt.Sprintf("%s: it already has %s, which does not belong to this line", e.Node, e.Entry)
}

// SteeredError means that another policy already steers a requested prefix.
type SteeredError struct {
	Node   string
	Prefix netip.Prefix
	Color  uint32
}

func (e *SteeredError) Error() string {
	return fmt.Sprintf("%s already steers %s, into its policy of color %d", e.Node, e.Prefix, e.Color)
}

// NoSourceAddressError means that an end of a line has no SRv6 source address.
type NoSourceAddressError struct{ Node string }

func (e *NoSourceAddressError) Error() string {
	return e.Node + " has no srv6.source-address; set one on both ends of the line"
}

// NoFreeSIDError means that all the functions that a node may allocate are in use.
type NoFreeSIDError struct {
	Node        string
	Locator     netip.Prefix
	First, Last uint32
}

func (e *NoFreeSIDError) Error() string {
	return fmt.Sprintf("%s: locator %s has no free SID among functions %#x to %#x", e.Node, e.Locator, e.First, e.Last)
}
