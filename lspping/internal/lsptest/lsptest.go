// Package lsptest holds what the tests of LSP ping share.
package lsptest

import (
	"errors"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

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

// Capture reads the echo messages of another project's capture, for a test in a package of
// lspping/. Those files are kept beside the checkout, and without them the test is skipped.
func Capture(t *testing.T, name string) (messages []Captured) {
	t.Helper()
	f, err := os.Open("../../../shared/vectors/lsp-ping/" + name)
	if errors.Is(err, fs.ErrNotExist) {
		t.Skipf("the capture %s is not here", name)
	} else if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	r, err := pcapgo.NewReader(f)
	for err == nil {
		var data []byte
		if data, _, err = r.ReadPacketData(); err != nil {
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
