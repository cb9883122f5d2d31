package planner

import (
	"fmt"
	"strings"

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
	// Request is stripped of the demands on the backup that are not the cause.
	Request Request
	// NoLocator names a node without a locator, which is a likely cause. It may be empty.
	NoLocator string
}

func (e *NoPathError) Error() string {
	r := e.Request
	switch {
	case e.NoLocator != "":
		return fmt.Sprintf("%s; %s has no SRv6 locator in use", r.lack(), e.NoLocator)
	case r.Backup || len(r.Via)+len(r.Avoid) > 0:
		return r.lack()
	}
	return r.lack() + "; check that both ends of each link are up, and are listed under links"
}

// lack says that the paths of the request do not exist.
func (r Request) lack() string {
	if r.Backup && !r.KeepMain {
		return "there are no " + r.wanted()
	}
	return "there is no " + r.wanted()
}

// wanted describes the paths of the request.
func (r Request) wanted() string {
	ends := fmt.Sprintf("from %s to %s", r.From, r.To)
	if len(r.Via)+len(r.Avoid) > 0 {
		ends += " with the given --via and --avoid"
	}
	if !r.Backup {
		return "path " + ends
	}
	unshared := "link"
	switch {
	case r.NodeDisjoint && r.SRLGDisjoint:
		unshared = "link, transit node or shared-risk link group"
	case r.NodeDisjoint:
		unshared = "link or transit node"
	case r.SRLGDisjoint:
		unshared = "link or shared-risk link group"
	case !r.KeepMain:
		return "two link-disjoint paths " + ends
	}
	if r.KeepMain {
		return fmt.Sprintf("backup %s that shares no %s with the main path", ends, unshared)
	}
	return fmt.Sprintf("two paths %s that share no %s", ends, unshared)
}

// DrainedError means that drains rule out the paths.
type DrainedError struct {
	Request Request
	// Drains would all have to be lifted. A node's drain has no link.
	Drains []inventory.Port
	// Narrow is a [*BandwidthError] if a lower rate would fit in spite of the drains.
	Narrow error
}

func (e *DrainedError) Error() string {
	var names []string
	for _, drain := range e.Drains {
		names = append(names, strings.TrimSuffix(drain.Node+"/"+drain.Link, "/"))
	}
	verb := "are"
	if len(names) == 1 {
		verb = "is"
	}
	problem := fmt.Sprintf("%s while %s %s drained", e.Request.lack(), strings.Join(names, " and "), verb)
	if e.Narrow != nil {
		return fmt.Sprintf("%s; other links have %s", problem, e.Narrow)
	}
	return problem
}

func (e *DrainedError) Unwrap() error { return e.Narrow }

// DrainedViaError means that a node that the main path must pass is drained.
type DrainedViaError struct{ Node string }

func (e *DrainedViaError) Error() string {
	return fmt.Sprintf("--via names %s, which is drained; undrain it, or choose another path", e.Node)
}

// SearchLimitError means that the search stopped before it found the paths or ruled them out.
type SearchLimitError struct{ Request Request }

func (e *SearchLimitError) Error() string {
	return fmt.Sprintf("the search for %s stopped at its limit of %d main paths; they may exist, so guide it with --via or --avoid", e.Request.wanted(), maxMainPaths)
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
