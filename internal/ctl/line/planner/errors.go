package planner

import (
	"fmt"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/nrp"
)

// BandwidthError means that a path exists, but has too little free bandwidth.
type BandwidthError struct {
	Requested nrp.Rate
	// Available is the highest rate that would fit.
	Available  nrp.Rate
	Bottleneck Hop
}

func (e *BandwidthError) Error() string {
	available := fmt.Sprintf("the most that would fit is %s", e.Available)
	if e.Available < limits.MinRate {
		available = "no line would fit"
	}
	hop := e.Bottleneck
	return fmt.Sprintf("not enough bandwidth for %s: the bottleneck is %s/%s, toward %s; %s", e.Requested, hop.Node, hop.Link, hop.Peer, available)
}

// NoPathError means that no path exists at any bandwidth.
type NoPathError struct {
	Request Request
	// NoLocator names a node without a locator, which is a likely cause. It may be empty.
	NoLocator string
}

func (e *NoPathError) Error() string {
	r := e.Request
	problem := fmt.Sprintf("there is no path from %s to %s", r.From, r.To)
	if r.Backup {
		problem = fmt.Sprintf("there are no two link-disjoint paths from %s to %s", r.From, r.To)
	}
	if len(r.Via)+len(r.Avoid) > 0 {
		problem += " with the given --via and --avoid"
	}
	if e.NoLocator != "" {
		return fmt.Sprintf("%s; %s has no SRv6 locator in use", problem, e.NoLocator)
	}
	return problem + "; check that both ends of each link are up, are listed under links, and share a subnet or are joined in the inventory"
}

// TooLongError means that a path has more hops than a segment list can hold.
type TooLongError struct{ Hops int }

func (e *TooLongError) Error() string {
	return fmt.Sprintf("the shortest path has %d hops, over the limit of %d", e.Hops, limits.MaxSegments)
}

// UnknownLinkError means that a request names a link that its node does not have.
type UnknownLinkError struct{ Port inventory.Port }

func (e *UnknownLinkError) Error() string {
	return fmt.Sprintf("%s has no link %q", e.Port.Node, e.Port.Link)
}
