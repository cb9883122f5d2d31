package main

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/internal/text"
)

const (
	packetSize = 1400
	roundTime  = 3 * time.Second

	// These are the offered loads, as multiples of the line's or the link's rate.
	honestOffer = 0.98
	greedyOffer = 2.0
	floodOffer  = 2.3

	// A round counts only if this much was really offered.
	leastHonest = 0.85
	leastFlood  = 2.0
	// A line that sends too much must get its rate within this tolerance.
	tolerance = 0.03
)

// round is the results of line1, line2 and the flood.
type round [3]traffic.Result

func (d *demo) floodWithoutPartitions() {
	d.say("\n1. Without partitions: everything shares one queue on each link.")
	// A veth has no speed of its own. Later, nrpd's queues hold it to capacity.
	north := d.net.North()
	for hop, r := range north[:len(north)-1] {
		link := r.Toward(north[hop+1])
		r.TC("qdisc add dev %s root tbf rate %d overhead 24 burst 16k latency 50ms", link, d.net.Capacity)
		defer r.TC("qdisc del dev %s root", link)
	}
	r := d.flood(figure1.Framing, honestOffer)
	if r[0].Lost() == 0 && r[1].Lost() == 0 {
		d.t.Fatalf("FAILED: the flood harmed neither line, so the rounds after it would prove nothing")
	}
}

func (d *demo) floodWithPartitions() {
	d.say("\n2. With partitions: the same traffic.")
	for _, far := range []netip.Addr{figure1.Far1, figure1.Far2} {
		traffic.Await(d.net.Flow(far))
	}
	r := d.flood(figure1.Framing+figure1.Encapsulation, honestOffer)
	d.require(lossless("line1", r[0]), lossless("line2", r[1]))
}

func (d *demo) floodWithGreedyLine() {
	d.say("\n3. With partitions: line2 sends twice what it has paid for.")
	r := d.flood(figure1.Framing+figure1.Encapsulation, greedyOffer)
	d.require(lossless("line1", r[0]), heldTo("line2", r[1], float64(d.lines[1].Bandwidth)))
}

func (d *demo) require(verdicts ...error) {
	if err := errors.Join(verdicts...); err != nil {
		d.t.Fatalf("FAILED: %v", err)
	}
}

func lossless(name string, r traffic.Result) error {
	if r.Lost() != 0 {
		return fmt.Errorf("%s kept to its contract, and lost %d of %d packets", name, r.Lost(), r.Sent)
	}
	return nil
}

func heldTo(name string, r traffic.Result, rate float64) error {
	if math.Abs(r.Delivered/rate-1) > tolerance {
		return fmt.Errorf("%s got %s, which is not within %g%% of %s", name, text.Rate(r.Delivered), tolerance*100, text.Rate(rate))
	}
	return nil
}

// send offers both lines' traffic and the flood for a time.
func (d *demo) send(length time.Duration, lineOverhead int, line2Offer float64) round {
	flow := func(to netip.Addr, rate float64, overhead int) traffic.Flow {
		f := d.net.Flow(to)
		f.Rate = rate
		f.Size = packetSize
		f.Overhead = overhead
		return f
	}
	return round(traffic.Run(length,
		flow(figure1.Far1, honestOffer*float64(d.lines[0].Bandwidth), lineOverhead),
		flow(figure1.Far2, line2Offer*float64(d.lines[1].Bandwidth), lineOverhead),
		flow(figure1.FarRest, floodOffer*float64(d.net.Capacity), figure1.Framing)))
}

// flood runs and prints a round. It repeats one in which the senders, short of
// processor time, offered too little for the round to prove anything.
func (d *demo) flood(lineOverhead int, line2Offer float64) round {
	line1, line2, link := float64(d.lines[0].Bandwidth), float64(d.lines[1].Bandwidth), float64(d.net.Capacity)
	for range 5 {
		r := d.send(roundTime, lineOverhead, line2Offer)
		if r[0].Offered >= leastHonest*line1 && r[1].Offered >= leastHonest*line2Offer*line2 && r[2].Offered >= leastFlood*link {
			d.print(r)
			return r
		}
		d.say("The machine is too busy to offer the full load; trying again.")
	}
	d.t.Fatalf("FAILED: this machine cannot offer the load. Try a smaller one: make demo SCALE=%d", 2*d.scale)
	return round{}
}

func (d *demo) print(r round) {
	table := text.NewTable("", "CONTRACT", "OFFERED", "DELIVERED", "LOST", "LOSS", "DELAY", "DELAY P99")
	for i, name := range []string{"line1", "line2", "flood"} {
		contract := "none"
		if i < len(d.lines) {
			contract = d.lines[i].Bandwidth.String()
		}
		table.Row(name, contract, text.Rate(r[i].Offered), text.Rate(r[i].Delivered), text.Count(r[i].Lost()),
			fmt.Sprintf("%.1f%%", 100*float64(r[i].Lost())/float64(r[i].Sent)), milliseconds(r[i].MedianDelay), milliseconds(r[i].P99Delay))
	}
	d.say("")
	lab.Check(d.t, table.Write(d.out))
}

func milliseconds(d time.Duration) string { return fmt.Sprintf("%.2f ms", d.Seconds()*1000) }
