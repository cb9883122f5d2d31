package prober

import (
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/lspping/echo"
)

// Observer is notified of a probe's progress, on the goroutine that runs it. An error ends the probe.
type Observer interface {
	Started(Start) error
	Result(Result) error
}

// Start describes what is about to be probed.
type Start struct {
	FECs     []echo.FEC
	Source   netip.Addr
	NextHops []NextHop // the first, or in a multipath trace all
}

// NextHop is a first hop of the LSP.
type NextHop struct {
	Interface string
	echo.Mapping
}

// Result is a reply, or the lack of one.
type Result struct {
	Sequence uint32
	Hop      int // the TTL in a trace; 0 in a ping
	Path     int // from 1 in a trace; a later path starts at the hop where it leaves an earlier one
	Size     int // of the request's IP packet

	From       netip.Addr // zero if nothing came in time
	RoundTrip  time.Duration
	Code       echo.ReturnCode
	Subcode    uint8
	Downstream []echo.Mapping

	IOAM         IOAMStatus
	Capabilities []echo.Object

	via echo.Mapping // the link that the request came over; zero if not known
}

// IOAMStatus is how a hop answered an IOAM query.
type IOAMStatus int

// The statuses.
const (
	IOAMNotAsked    IOAMStatus = iota // or the hop timed out, or reported a fault instead
	IOAMUnsupported                   // it does not know the TLV, or has it switched off
	IOAMNoNamespace                   // No Matched Namespace-ID
	IOAMAnswered
)

// Summary is the result of a ping or trace.
type Summary struct {
	Problems []string // Each problem names its hop. A healthy LSP has none.
	Notes    []string // Notes say what was not checked.

	Sent, Received         int // Repeated requests are not counted.
	MinRTT, AvgRTT, MaxRTT time.Duration
	Egresses               []netip.Addr
	MTU                    int // the smallest that a trace saw
	Plans                  []Plan
}
