package main

import (
	"bufio"
	"io"
	"path/filepath"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

const exploreFloodTime = time.Minute

// explore says how to look around, and floods for each line of input. Only a
// signal ends it.
func (d *demo) explore(in io.Reader) {
	pe1 := d.net.Router("pe1")
	d.say(`
The lab stays up until Ctrl-C. As root in another terminal, try:

    export PATH=%[1]s:$PATH NRPCTL_INVENTORY=%[8]s
    nrpctl line verify line1
    nrpctl top
    nrpctl --run-dir %[2]s status
    vtysh --vty_socket %[3]s -c 'show ipv6 route'
    tc -n %[4]s -s class show dev to-p1
    ip netns exec %[5]s ping %[6]s

Put another router's name for pe1. Logs are in %[7]s.`,
		filepath.Dir(sidecar.Program(d.t, "nrpctl")), pe1.Daemon.RunDir, pe1.FRR.Dir, pe1.Namespace,
		d.net.CE1.Namespace, figure1.Far1, pe1.Dir, d.net.Inventory())
	for lines := bufio.NewScanner(in); ; {
		d.say("\nPress Enter here to send the traffic of round 2 for a minute.")
		if !lines.Scan() {
			select {}
		}
		d.say("Flooding. Watch it with nrpctl top.")
		d.print(d.send(exploreFloodTime, figure1.Framing+figure1.Encapsulation, honestOffer))
	}
}
