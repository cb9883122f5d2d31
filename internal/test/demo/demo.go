package main

import (
	"fmt"
	"io"
	"net/netip"
	"strings"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/nrp"
)

// These are the rates in the End.NRP draft.
const (
	draftLink  = 10 * nrp.Gbps
	draftLine1 = 1 * nrp.Gbps
	draftLine2 = 2 * nrp.Gbps
)

const picture = `
                 p1 ------ p2
               /  |        |  \
    ce1 -- pe1    |        |    pe2 -- ce2
               \  |        |  /
                 p3 ------ p4
`

type demo struct {
	t     lab.TB
	out   io.Writer
	scale uint

	net   *figure1.Network
	lines []figure1.Line
}

func (d *demo) run() {
	for _, step := range []func(){
		d.build,
		d.chooseScale,
		d.startDaemons,
		d.floodWithoutPartitions,
		d.createLines,
		d.floodWithPartitions,
		d.floodWithGreedyLine,
		d.showPartitions,
		d.showCollector,
	} {
		step()
	}
	d.say("\nBoth lines held their rates.")
}

func (d *demo) say(format string, args ...any) { fmt.Fprintf(d.out, format+"\n", args...) }

// ctl runs nrpctl on a router, and shows the command and its output.
func (d *demo) ctl(router string, args ...string) {
	d.say("\n%s# nrpctl %s\n%s", router, strings.Join(args, " "), strings.TrimRight(d.net.Router(router).Daemon.Ctl(args...), "\n"))
}

// operate is ctl for a command that works on the whole network.
func (d *demo) operate(args ...string) {
	output, err := lab.Output(d.net.Operator(args...))
	lab.Check(d.t, err)
	d.say("\n$ nrpctl %s\n%s", strings.Join(args, " "), strings.TrimRight(output, "\n"))
}

func (d *demo) build() {
	d.say("Building Figure 1 of the End.NRP draft in network namespaces, with FRR %s, OSPFv3 and offloads on.\n%s",
		lab.FRRRelease(d.t), picture)
	d.net = figure1.Build(d.t)
}

// chooseScale measures a packet's CPU cost across the lab, and picks the smallest
// divisor at which the heaviest round leaves most of a processor idle.
func (d *demo) chooseScale() {
	if d.scale == 0 {
		const share = 0.2 // queues and encapsulation will double it
		probe := d.net.Flow(figure1.FarRest)
		probe.Rate = 200e6
		r := traffic.Run(500*time.Millisecond, probe)[0]
		affordable := share * float64(r.Sent) * packetSize * 8 / r.CPU.Seconds()
		needed := floodOffer*float64(draftLink) + float64(draftLine1) + greedyOffer*float64(draftLine2)
		for _, d.scale = range []uint{10, 20, 50, 100, 200, 500} {
			if needed/float64(d.scale) <= affordable {
				break
			}
		}
	}
	scale := nrp.Rate(d.scale)
	d.net.Capacity = draftLink / scale
	d.lines = []figure1.Line{
		{NRP: 1, Bandwidth: draftLine1 / scale, Steer: []netip.Prefix{figure1.Prefix(figure1.Far1)}},
		{NRP: 2, Bandwidth: draftLine2 / scale, Steer: []netip.Prefix{figure1.Prefix(figure1.Far2)}},
	}
	d.say("Scale 1:%d. Links of %s run at %s here, line1 of %s at %s, and line2 of %s at %s.",
		d.scale, draftLink, d.net.Capacity, draftLine1, d.lines[0].Bandwidth, draftLine2, d.lines[1].Bandwidth)
	d.say("Rates count every byte on the wire from pe1 to p1. Delay is one way, from ce1 to ce2.")
}

func (d *demo) startDaemons() { d.net.StartDaemons(d.net.Capacity) }

func (d *demo) createLines() {
	d.say("\nOrdering the lines. Each gets a partition and an End.NRP SID on every hop, over gNMI.")
	for _, line := range d.lines {
		d.operate("line", "create", fmt.Sprint("line", line.NRP), "--from", "pe1", "--to", "pe2",
			"--bandwidth", line.Bandwidth.String(), "--steer", line.Steer[0].String())
	}
	d.ctl("pe1", "show", "sids")
}

func (d *demo) showPartitions() { d.ctl("pe1", "show", "partitions") }
