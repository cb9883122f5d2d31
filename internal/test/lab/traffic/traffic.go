// Package traffic sends paced UDP and bulk TCP between the nodes of a lab, and
// measures what arrives.
package traffic

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// maxDuration is the time after which a stream stops sending by itself.
const maxDuration = 30 * time.Minute

// Flow is a stream of equal UDP packets.
type Flow struct {
	From, To *lab.Node
	// Destination is an address of To's, IPv4 or IPv6.
	Destination netip.Addr
	// Rate is in bit/s, each packet counting as Size plus Overhead bytes. The
	// default is 1 Mbit/s.
	Rate float64
	// Size is that of the IP packet, 1400 by default.
	Size int
	// Overhead is what the link in question adds: tunnel headers and framing.
	Overhead int
}

func (f Flow) bits() float64 { return float64(f.Size+f.Overhead) * 8 }

// Result holds the measurements of a flow.
type Result struct {
	Sent, Received uint64
	// Offered and Delivered are counted as the flow's Rate is. Delivered leaves
	// out the first fifth of the run, while token buckets empty and queues fill.
	Offered, Delivered float64
	// The one-way delays, up to the receiving kernel's time stamp.
	MedianDelay, P99Delay time.Duration
	// Stalled is the share of the run that the machine kept the sender waiting.
	Stalled float64
	// CPU is the sender's processor time, which includes forwarding over veths.
	CPU time.Duration
}

// Lost is the number of packets that did not arrive.
func (r Result) Lost() uint64 { return r.Sent - r.Received }

// Stream is a flow that is being sent.
type Stream struct {
	flow     Flow
	sender   *sender
	receiver *receiver

	stopSending, stopReceiving atomic.Bool
	sending, receiving         sync.WaitGroup
	closed                     sync.Once
}

// Start starts a flow, which runs until Stop or the lab's end.
func Start(flow Flow) *Stream {
	t := flow.From.Lab.TB()
	t.Helper()
	flow.Size, flow.Rate = cmp.Or(flow.Size, 1400), cmp.Or(flow.Rate, 1e6)
	s := &Stream{flow: flow}
	t.Cleanup(s.close)
	s.receiver = lab.In(flow.To, func() (*receiver, error) { return listen(flow.Destination) })
	s.sender = lab.In(flow.From, func() (*sender, error) { return dial(s.receiver.address, flow.Size) })
	s.receiving.Go(func() { s.receiver.run(&s.stopReceiving) })
	s.sending.Go(func() { s.sender.run(flow.Rate/flow.bits(), &s.stopSending) })
	return s
}

// Received is the number of packets that have arrived so far.
func (s *Stream) Received() uint64 { return s.receiver.count.Load() }

// Flowing waits until a packet sent after this call has arrived.
func (s *Stream) Flowing() {
	t := s.flow.From.Lab.TB()
	t.Helper()
	now := time.Now().UnixNano()
	lab.Until(t, fmt.Sprintf("packets from %s to reach %s", s.flow.From.Name, s.flow.Destination),
		func() bool { return s.receiver.latestSentAt.Load() > now })
}

// Stop stops sending, waits for the packets in flight, and returns the result.
func (s *Stream) Stop() Result {
	s.finish(func() bool { return s.Received() == s.sender.sent })
	return s.result()
}

// finish stops sending, and closes the stream once all has arrived.
func (s *Stream) finish(arrived func() bool) {
	s.stopSending.Store(true)
	s.sending.Wait()
	// No event shows that a packet is lost, so the wait ends when none has arrived for a while.
	silence := 300 * time.Millisecond
	if lab.Emulated() {
		silence *= 10
	}
	for last, count := time.Now(), s.Received(); !arrived() && time.Since(last) < silence; {
		time.Sleep(pollInterval)
		if now := s.Received(); now != count {
			last = time.Now()
			count = now
		}
	}
	s.close()
}

func (s *Stream) close() {
	s.closed.Do(func() {
		s.stopSending.Store(true)
		s.sending.Wait()
		s.stopReceiving.Store(true)
		s.receiving.Wait()
		if s.sender != nil {
			s.sender.close()
		}
		if s.receiver != nil {
			s.receiver.close()
		}
	})
}

func (s *Stream) result() Result {
	start := s.sender.start
	end := s.sender.end
	length := end.Sub(start)
	r := Result{
		Sent: s.sender.sent, Received: s.Received(), CPU: s.sender.cpu,
		Offered: float64(s.sender.sent) * s.flow.bits() / length.Seconds(),
		Stalled: s.sender.stalled.Seconds() / length.Seconds(),
	}
	settled := start.Add(length / 5)
	var delays []time.Duration
	for _, a := range s.receiver.arrivals {
		delays = append(delays, a.delay)
		if a.at >= settled.UnixNano() && a.at < end.UnixNano() {
			r.Delivered += s.flow.bits() / end.Sub(settled).Seconds()
		}
	}
	s.receiver.arrivals = nil // the lab's cleanup keeps the stream
	if len(delays) > 0 {
		slices.Sort(delays)
		r.MedianDelay, r.P99Delay = delays[len(delays)/2], delays[len(delays)*99/100]
	}
	return r
}

// Run sends flows side by side for a time.
func Run(duration time.Duration, flows ...Flow) []Result {
	flows[0].From.Lab.TB().Helper()
	var streams []*Stream
	for _, flow := range flows {
		streams = append(streams, Start(flow))
	}
	time.Sleep(duration)
	results := make([]Result, len(flows))
	var stopping sync.WaitGroup
	for i, s := range streams {
		stopping.Go(func() { results[i] = s.Stop() })
	}
	stopping.Wait()
	return results
}

// Await waits until the flow's path carries packets, its neighbors resolved.
func Await(flow Flow) {
	flow.From.Lab.TB().Helper()
	flow.Size = 100
	flow.Overhead = 0
	flow.Rate = 40e3
	s := Start(flow)
	s.Flowing()
	// The path keeps order, so no packet is still in flight once the last has arrived.
	s.finish(func() bool { return s.receiver.latest.Load()+1 == s.sender.sent })
}
