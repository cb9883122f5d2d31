//go:build kernel

package echo_test

import (
	"bytes"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/frame"
)

// misread has the vectors that tshark 4.0 takes for malformed, though they are as the RFCs draw them.
var misread = map[string]string{
	"rsvp-p2mp 9 tunnel=5 sender=2001:db8::1 lsp=6 extended=2001:db8::2": "it follows the table of RFC 6425 §3.1.1, not the figure",

	"detailed mapping": "it loses its place after a multipath or FEC change sub-TLV",
	"node responder":   "it reads an IPv6 responder as IPv4",
	"pad":              "it wants every TLV's value to be four octets or more",
	"unknown":          "the same",
}

// TestTshark has an independent decoder read every kind of TLV, over both IP versions.
func TestTshark(t *testing.T) {
	offer := new(echo.AddrMask([]netip.Addr{addr("127.0.0.1"), addr("127.0.0.255")}))
	labels := []echo.MappedLabel{{Label: 17, Protocol: echo.ProtocolLDP}}
	var vectors []vector
	for name, m := range map[string]echo.Mapping{
		"a transit hop's mapping":  {MTU: 1500, Interface: neighbor, Labels: labels, Multipath: offer},
		"a branch that none takes": {MTU: 1500, Interface: neighbor, Labels: labels, Multipath: &echo.Multipath{}},
		"a popped FEC":             {MTU: 1500, Interface: neighbor, Labels: labels, Changes: []echo.FECChange{{Peer: neighbor.Addr, FEC: echo.NilFEC{}}}},
		"after a silent hop":       {Interface: echo.AllRouters(false), Multipath: offer},
		"an IPv6 next hop":         {MTU: 1500, Interface: echo.Interface{Router: addr("fe80::1"), Addr: addr("fe80::1")}, Labels: labels},
	} {
		vectors = append(vectors, vector{name: name, message: echo.Message{Mappings: []echo.Mapping{m}}})
	}
	vectors = slices.DeleteFunc(slices.Concat(vectors, allVectors), func(v vector) bool { return misread[v.name] != "" })

	var pcap bytes.Buffer
	w := pcapgo.NewWriter(&pcap)
	lab.Check(t, w.WriteFileHeader(1<<16, layers.LinkTypeEthernet))
	for i, v := range vectors {
		packet := frame.Packet{Labels: []echo.StackEntry{{Label: 17, TTL: 1}}, Source: netip.MustParseAddrPort("192.0.2.1:4000"), Destination: addr("127.0.0.1")}
		if i%2 == 1 {
			packet.Source, packet.Destination = netip.MustParseAddrPort("[2001:db8::1]:4000"), addr("::1")
		}
		var err error
		packet.Payload, err = codec.Append(nil, new(withHeader(v.message)))
		lab.Check(t, err)
		b := append(unhex("020000000001 020000000002 8847"), packet.Encode(0)...)
		lab.Check(t, w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(b), Length: len(b)}, b))
	}
	tshark := exec.Command("tshark", "-r", "-", "-o", "udp.check_checksum:true", "-T", "fields",
		"-e", "mpls_echo.sequence", "-e", "udp.checksum.status", "-e", "_ws.malformed", "-e", "_ws.expert.message")
	tshark.Stdin = &pcap
	out, err := lab.Output(tshark)
	lab.Check(t, err)
	lines := slices.Collect(strings.Lines(out))
	for i, v := range vectors {
		if !strings.HasPrefix(lines[i], "7\t1\t\t") {
			t.Errorf("%s: %s", v.name, lines[i])
		}
	}
}
