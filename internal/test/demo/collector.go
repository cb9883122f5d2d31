package main

import (
	"fmt"
	"strings"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

const (
	collectorConfig = `system: {router-id: 192.0.2.100}
bgp:
  asn: 65001
  listen-addresses: ["2001:db8:c::100"]
  collector: {enabled: true}
  neighbors: [{address: "2001:db8:c::1", asn: 65001, passive: true}]
`
	reportingConfig = `bgp:
  asn: 65001
  neighbors: [{address: "2001:db8:c::100", asn: 65001}]
`
)

// showCollector has pe1 report its policies to one more nrpd, and shows that one's view.
func (d *demo) showCollector() {
	d.say("\nHaving pe1 report each line's path and NRP to a collector, in BGP-LS.")
	pe1, host := d.net.Router("pe1"), d.net.Lab.Host("collector")
	d.net.Lab.Link(pe1.End("to-collector", "2001:db8:c::1/64"), host.End("to-pe1", "2001:db8:c::100/64"))
	collector := sidecar.Start(host, sidecar.Options{Config: collectorConfig})
	pe1.Daemon.Apply(pe1.Daemon.Ctl("export") + reportingConfig)

	lab.Eventually(d.t, "the collector to see both lines", func() error {
		var paths []struct {
			State struct {
				NRP    uint32
				Active bool
			}
		}
		lab.JSON(d.t, collector.Ctl("show", "collector", "--json"), &paths)
		active := map[uint32]bool{}
		for _, path := range paths {
			active[path.State.NRP] = active[path.State.NRP] || path.State.Active
		}
		for _, line := range d.lines {
			if !active[uint32(line.NRP)] {
				return fmt.Errorf("no active path has NRP %d: %+v", line.NRP, paths)
			}
		}
		return nil
	})
	d.say("\ncollector# nrpctl show collector\n%s", strings.TrimRight(collector.Ctl("show", "collector"), "\n"))
}
