package line

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/nrpd/nrpd/internal/model/lines/index"
)

// Besides the errors below, a [Controller] returns those of the packages fleet,
// planner and txn.

// These errors mean that the change was not made.
var (
	ErrInterrupted = errors.New("interrupted")
	ErrDeclined    = errors.New("nothing was changed")
)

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
type ExistsError struct{ Line, Difference, Remedy string }

func (e *ExistsError) Error() string {
	return fmt.Sprintf("line %s exists, %s; %s", e.Line, e.Difference, e.Remedy)
}

// LostError means that a line's headend no longer has its record, but other nodes do.
type LostError struct{ Line, Headend string }

func (e *LostError) Error() string {
	return fmt.Sprintf("%s has lost line %s; restore it with `line repair`, or delete it", e.Headend, e.Line)
}

// WrongEndError means that the router that answers for an end of a line does not have that end's address.
type WrongEndError struct {
	Line, Node string
	Address    netip.Addr
}

func (e *WrongEndError) Error() string {
	return fmt.Sprintf("the router that answers as %s has neither line %s nor its source address %s; check its target in the inventory, and its configuration",
		e.Node, e.Line, e.Address)
}

// UnfinishedError means that the headend has switched, and the tail may not have.
// Both versions of the line stay reserved, so no traffic is lost.
type UnfinishedError struct {
	Line  string
	Cause error
}

func (e *UnfinishedError) Error() string {
	return fmt.Sprintf("%v; the change to line %s is decided, and traffic flows both ways; `line repair` finishes it when that node answers", e.Cause, e.Line)
}

// ConflictError means that a line needs an entry that belongs to other configuration.
type ConflictError struct{ Node, Entry string }

func (e *ConflictError) Error() string {
	return fmt.Sprintf("%s: it already has %s, which does not belong to this line", e.Node, e.Entry)
}

// SteeredError means that another policy already steers a requested prefix.
type SteeredError struct {
	Node, Owner string
	Prefix      netip.Prefix
}

func (e *SteeredError) Error() string {
	return fmt.Sprintf("%s already steers %s, into %s", e.Node, e.Prefix, e.Owner)
}

// NoSourceAddressError means that an end of a line has no SRv6 source address.
type NoSourceAddressError struct{ Node string }

func (e *NoSourceAddressError) Error() string {
	return e.Node + " has no srv6.source-address; set one on both ends of the line"
}

// NoFreeSIDError means that all the functions that a node may allocate are in use.
type NoFreeSIDError struct {
	Node    string
	Locator netip.Prefix
}

func (e *NoFreeSIDError) Error() string {
	return fmt.Sprintf("%s: locator %s has no free SID; one that is freed can be used again after %s", e.Node, e.Locator, index.HoldDown)
}
