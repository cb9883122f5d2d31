package prober

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/frame"
)

// The limits of a request.
const (
	maxCount      = 1_000_000
	minInterval   = time.Millisecond
	maxWait       = time.Minute // for each of interval, timeout and jitter
	maxSize       = 65532
	maxNamespaces = 256
	maxLeaves     = 10_000
)

// ErrInvalid is wrapped by the error for a request that could never work.
var ErrInvalid = errors.New("invalid request")

// Request says what to probe, and how. A zero field means its default.
type Request struct {
	// FECs is the Target FEC Stack, top first. With none, a Nil FEC is sent and nothing is validated.
	FECs []echo.FEC
	// Labels are pushed, top first, and need NextHop. With none, those of the one FEC are looked up,
	// and NextHop and Interface choose among its ECMP next hops. Implicit null sends no label.
	Labels    []echo.Label
	NextHop   netip.Addr
	Interface string
	Source    netip.Addr // one of this node's; default: the router ID, or a loopback or interface address

	Count        int           // ping: requests, default 5; trace: tries at each hop, default 1
	Interval     time.Duration // between a ping's requests, default 1 s
	Timeout      time.Duration // default 2 s
	Size         int           // pads the IP packet to this, rounded up to a multiple of 4
	TTL          int           // ping: default 255; trace: the last to try, default 30
	TrafficClass int
	Multipath    bool // trace every ECMP branch

	Jitter    time.Duration // asks responders to spread their replies over this long
	Responder *echo.ResponderID
	Leaves    int // how many egresses a P2MP LSP should have

	// Namespaces, if there are any, are asked for their IOAM capabilities.
	Namespaces []echo.Namespace
	Codec      echo.Codec // default: echo.DefaultCodec
}

func (r *Request) setDefaults(trace bool) {
	count := 5
	ttl := 255
	if trace {
		ttl = 30
	}
	if trace || len(r.Namespaces) > 0 {
		count = 1
	}
	r.Count = cmp.Or(r.Count, count)
	r.TTL = cmp.Or(r.TTL, ttl)
	r.Interval = cmp.Or(r.Interval, time.Second)
	r.Timeout = cmp.Or(r.Timeout, 2*time.Second)
	r.Codec = cmp.Or(r.Codec, echo.DefaultCodec())
	r.Namespaces = slices.Compact(slices.Sorted(slices.Values(r.Namespaces)))
	if zone := r.NextHop.Zone(); zone != "" {
		r.NextHop = r.NextHop.WithZone("")
		r.Interface = cmp.Or(r.Interface, zone)
	}
}

func within[T cmp.Ordered](name string, value, low, high T) error {
	if value < low || value > high {
		return fmt.Errorf("%s %v is not from %v to %v", name, value, low, high)
	}
	return nil
}

func (r *Request) validate() error {
	err := cmp.Or(
		within("count", r.Count, 1, maxCount),
		within("interval", r.Interval, minInterval, maxWait),
		within("timeout", r.Timeout, minInterval, maxWait),
		within("jitter", r.Jitter, 0, maxWait),
		within("size", r.Size, 0, maxSize),
		within("TTL", r.TTL, 1, 255),
		within("traffic class", r.TrafficClass, 0, 7),
		within("the number of leaves", r.Leaves, 0, maxLeaves),
		within("the number of FECs", len(r.FECs), 0, frame.MaxLabels),
		within("the number of labels", len(r.Labels), 0, frame.MaxLabels),
		within("the number of namespaces", len(r.Namespaces), 0, maxNamespaces),
	)
	for _, label := range r.Labels {
		err = cmp.Or(err, within("label", int(label), 0, int(echo.MaxLabel)))
	}
	switch {
	case err != nil:
	case len(r.Labels) > 0 && !r.NextHop.IsValid():
		err = errors.New("labels need a next hop")
	case len(r.Labels) == 0 && len(r.FECs) == 0:
		err = errors.New("give a FEC, or labels and a next hop")
	case len(r.Labels) == 0 && (len(r.FECs) > 1 || !echo.PrefixOf(r.FECs[0]).IsValid()):
		err = errors.New("labels can be looked up only for a single prefix FEC; give labels and a next hop")
	case r.NextHop.Is6() && r.NextHop.IsLinkLocalUnicast() && len(r.Labels) > 0 && r.Interface == "":
		err = fmt.Errorf("link-local next hop %v needs an interface", r.NextHop)
	case r.Leaves > 0 && !r.multipoint():
		err = errors.New("only a P2MP FEC has leaves")
	default:
		return nil
	}
	return fmt.Errorf("%w: %w", ErrInvalid, err)
}

func (r *Request) multipoint() bool { return slices.ContainsFunc(r.FECs, echo.Multipoint) }
