//go:build kernel || guest

package e2e

import (
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/bgptest"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/testkit"
)

const (
	pathdPolicy = `segment-routing
 traffic-eng
  segment-list SL1
   index 10 mpls label 16001
   index 20 mpls label 16003
  exit
  policy color 10 endpoint 192.0.2.4
   name gold
   binding-sid 1111
   candidate-path preference 200 name main explicit segment-list SL1
   candidate-path preference 100 name spare explicit segment-list SL1
  exit
 exit
exit`
	// pathd puts off connecting until it has a router ID of each IP version.
	pathdPCC = `ipv6 router-id 2001:db8::1
segment-routing
 traffic-eng
  pcep
   pce PCE
    address ip 192.0.2.100
    source-address ip 192.0.2.1
    pce-initiated
   exit
   pcc
    peer PCE
   exit
  exit
 exit
exit`
	pathdBindings = `system: {router-id: 192.0.2.1}
nrps: [{id: 1}, {id: 2}, {id: 3}]
bgp: {asn: 65001, neighbors: [{address: 192.0.2.100, asn: 65001}]}
pathd:
  enabled: true
  poll-interval: 1
  bindings:
    - {color: 10, endpoint: 192.0.2.4, nrp: 1, candidate-paths: [{preference: 100, nrp: 2}]}
    - {color: 20, endpoint: 192.0.2.3, nrp: 3}
`
)

// pathdLab is a router with pathd and nrpd, and a collector that is also the PCE.
type pathdLab struct {
	frr       *lab.FRR
	daemon    *sidecar.Daemon
	host      *lab.Node
	collector *bgptest.Peer
}

func newPathdLab(t *testing.T) pathdLab {
	l := lab.New(t)
	r, host := l.Router("r"), l.Host("collector")
	l.Link(r.End("eth0", "192.0.2.1/24"), host.End("eth0", "192.0.2.100/24"))
	collector := bgptest.Start(t, bgptest.Options{ASN: 65001, RouterID: "192.0.2.100", Listen: netip.MustParseAddrPort("192.0.2.100:179"), Node: host},
		bgptest.Neighbor{Address: netip.MustParseAddr("192.0.2.1"), ASN: 65001})
	frr := r.StartFRR("", "pathd")
	return pathdLab{frr, sidecar.Start(r, sidecar.Options{Config: pathdBindings, FRR: frr}), host, collector}
}

// initiate acts as a PCE, which makes a policy named blue, of color 20, to
// 192.0.2.3 (RFC 5440, RFC 8281, RFC 8664).
func (p pathdLab) initiate(t *testing.T) {
	const open, keepalive, report, initiate = 1, 2, 10, 12
	listener := lab.In(p.host, func() (*net.TCPListener, error) { return net.ListenTCP("tcp", &net.TCPAddr{Port: 4189}) })
	lab.Check(t, listener.SetDeadline(time.Now().Add(lab.Patience)))
	t.Cleanup(func() { _ = listener.Close() })
	p.frr.Configure(pathdPCC)
	conn, err := listener.Accept()
	lab.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	send := func(kind byte, objects string) {
		body := testkit.Hex(objects)
		_, err := conn.Write(append([]byte{0x20, kind, 0, byte(4 + len(body))}, body...))
		lab.Check(t, err)
	}
	send(open, "0110 0018 20 1e 78 01  0010 0004 00000005  001a 0004 0000000a")
	send(keepalive, "")
	// With no policies, the first report is the end of synchronization.
	for header := make([]byte, 4); header[1] != report; {
		_, err := io.ReadFull(conn, header)
		lab.Check(t, err)
		_, err = io.CopyN(io.Discard, conn, int64(header[2])<<8+int64(header[3])-4)
		lab.Check(t, err)
	}
	send(initiate, `2110 0014 00000000 00000001 001c 0004 00000001
		2010 0010 00000009 0011 0004 626c7565
		0410 000c c0000201 c0000203
		0710 000c 2408 0009 03e82000
		2210 0010 00000009 0001 0004 00000014`)
}
