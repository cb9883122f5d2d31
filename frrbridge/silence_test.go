package frrbridge

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/testkit"
)

// shownLocator is zebra's JSON for a locator that no client has taken whole.
const shownLocator = `{"name":"slices","prefix":"fc00:0:1::/48","blockBitsLength":32,"nodeBitsLength":16,` +
	`"functionBitsLength":16,"argumentBitsLength":0,"chunks":[{"prefix":"fc00:0:1::/48","proto":"system"}]}`

// These follow FRR 10.5.0, 10.6.1 and 10.7.0: zsend_capabilities and zsend_srv6_sid_notify
// in zebra/zapi_msg.c, zebra_send_rnh_update in zebra/zebra_rnh.c, and
// srv6_manager_get_sid in lib/zclient.c.
const (
	capabilities105 = "0016 fe06 00000000 0014  00000000 00 00000040 00 00 00"
	capabilities107 = "0013 fe06 00000000 0014  00 00 00000040 00 00 00"

	freeSID, takenSID = "fc00 0000 0001 fe01 0000000000000000", "fc00 0000 0001 fe02 0000000000000000"
	slicesName        = "0006 736c69636573"
	firstMarker       = "0100 0000 0000 0000 0000000000000001"
	unresolved        = "0000 0000 0000 0000 0000000000000000"

	markerRequest = "0021 fe06 00000000 0015  00 00 0001 000a 80" + firstMarker
	markerAnswer  = "0040 fe06 00000000 0017  00000000 0001 000a 80" + firstMarker + "000a 00" + unresolved + "00 0000 00 00000000 0000"
)

// native is an enum of C's, which zebra sends as it lies in memory.
func native(n uint32) string { return hex.EncodeToString(binary.NativeEndian.AppendUint32(nil, n)) }

func sidContext(sid string) string { return native(2) + "00000000" + sid + "00000000 00000000" }

func sidRequest(sid string) string {
	return "0043 fe06 00000000 0076" + sidContext(sid) + "03" + sid + slicesName
}

var grantOfFreeSID = "004e fe06 00000000 0092" + native(1) + sidContext(freeSID) + freeSID + "0000fe01 00000000" + slicesName

// readUntil returns the messages that come before one.
func readUntil(t *testing.T, conn net.Conn, last []byte) (messages [][]byte) {
	t.Helper()
	lab.Check(t, conn.SetReadDeadline(time.Now().Add(lab.Patience)))
	for {
		var length [2]byte
		_, err := io.ReadFull(conn, length[:])
		lab.Check(t, err)
		message := make([]byte, binary.BigEndian.Uint16(length[:]))
		copy(message, length[:])
		_, err = io.ReadFull(conn, message[2:])
		lab.Check(t, err)
		if bytes.Equal(message, last) {
			return messages
		}
		messages = append(messages, message)
	}
}

func TestSilenceIsNotConsent(t *testing.T) {
	free, taken := netip.MustParseAddr("fc00:0:1:fe01::"), netip.MustParseAddr("fc00:0:1:fe02::")
	for release, greeting := range map[string]string{"10.5": capabilities105, "10.6.1": capabilities107, "10.7": capabilities107} {
		t.Run(release, func(t *testing.T) {
			m := newMockZebra(t, shownLocator, testkit.Hex(greeting))
			b, _ := runBridge(t, Options{Dir: m.dir, Release: release})
			b.ReserveSID(free)
			b.ReserveSID(taken)
			b.UseLocator("slices")
			awaitSession(t, b, 1)
			_, sessions := m.seen()
			answer := func(message string) {
				_, err := sessions[0].Write(testkit.Hex(message))
				lab.Check(t, err)
			}

			sent := readUntil(t, sessions[0], testkit.Hex(markerRequest))
			for _, sid := range []string{freeSID, takenSID} {
				want := testkit.Hex(sidRequest(sid))
				if !slices.ContainsFunc(sent, func(message []byte) bool { return bytes.Equal(message, want) }) {
					t.Fatalf("sent %x, want %x ahead of the marker", sent, want)
				}
			}
			answer(grantOfFreeSID)
			lab.Until(t, "the grant", func() bool {
				granted, _ := b.SIDGranted(free)
				return granted
			})
			if granted, err := b.SIDGranted(taken); granted || !errors.Is(err, ErrPending) {
				t.Errorf("while zebra is busy: got %t and %v, want ErrPending", granted, err)
			}

			answer(markerAnswer)
			lab.Until(t, "the refusal", func() bool {
				_, refused := errors.AsType[*SIDRefusal](b.SIDError(taken))
				return refused
			})
			if granted, err := b.SIDGranted(free); !granted {
				t.Errorf("the marker undid a grant: %v", err)
			}
		})
	}
}

func TestLocatorOfUnsupportedZebra(t *testing.T) {
	for name, o := range map[string]struct{ banner, override string }{
		"unknown release": {"FRRouting 99.1 (r)", ""},
		"stale override":  {banner844, "9.1"},
	} {
		t.Run(name, func(t *testing.T) {
			m := newMockZebra(t, o.banner, capabilities844)
			m.answer("show segment-routing srv6 locator slices detail json", shownLocator)
			b, _ := runBridge(t, Options{Dir: m.dir, Release: o.override})
			var seen atomic.Value
			defer b.Subscribe(func() {
				l, err := b.Locator(t.Context(), "slices")
				seen.Store(fmt.Sprint(l.Prefix, " ", err))
			})()
			await := func(want string) {
				t.Helper()
				lab.Until(t, "the subscriber to see "+want, func() bool { return strings.Contains(fmt.Sprint(seen.Load()), want) })
			}
			b.UseLocator("slices")
			await("fc00:0:1::/48 <nil>")
			if s := b.Status(); s.Connected || !s.Unsupported {
				t.Errorf("the status is %+v", s)
			}
			m.answer("show segment-routing srv6 locator slices detail json", strings.ReplaceAll(shownLocator, "fc00:0:1::", "fc00:0:2::"))
			await("fc00:0:2::/48 <nil>")
			lab.Check(t, os.Remove(m.dir+"/zebra.vty"))
			if _, err := b.Locator(t.Context(), "slices"); !errors.Is(err, ErrUnavailable) {
				t.Errorf("once zebra has gone: got %v, want ErrUnavailable", err)
			}
		})
	}
}
