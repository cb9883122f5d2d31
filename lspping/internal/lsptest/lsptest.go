// Package lsptest has helpers for the tests of LSP ping. It is not for use outside nrpd.
package lsptest

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/lspping/echo"
)

// FECs parses a FEC stack that is known to be good.
func FECs(text string) []echo.FEC {
	fecs, err := echo.ParseFECs(text)
	if err != nil {
		panic(err)
	}
	return fecs
}

// Diff is cmp.Diff for values that hold addresses, with empty and nil alike.
func Diff[T any](want, got T) string {
	return cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{}, netip.AddrPort{}), cmpopts.EquateEmpty())
}

// Captured is an echo message in another router's capture.
type Captured struct {
	IP      []byte
	Payload []byte
}

// Capture reads the echo messages of another project's capture from NRPD_VECTORS.
// The test is skipped if that variable is not set.
func Capture(t *testing.T, name string) (messages []Captured) {
	t.Helper()
	r, err := pcapgo.NewReader(bytes.NewReader(testkit.Vector(t, "lsp-ping/"+name)))
	for err == nil {
		var data []byte
		data, _, err = r.ReadPacketData()
		if err != nil {
			break
		}
		packet := gopacket.NewPacket(data, r.LinkType(), gopacket.Default)
		if udp, ok := packet.TransportLayer().(*layers.UDP); ok && (udp.SrcPort == echo.Port || udp.DstPort == echo.Port) {
			ip := packet.NetworkLayer()
			messages = append(messages, Captured{IP: append(ip.LayerContents(), ip.LayerPayload()...), Payload: udp.Payload})
		}
	}
	if !errors.Is(err, io.EOF) {
		t.Fatal(err)
	}
	return messages
}
