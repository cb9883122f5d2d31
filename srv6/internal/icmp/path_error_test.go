package icmp

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const (
	headend = "fc000000000100000000000000000001"
	sid1    = "fc0000000001ffff0000000000000000"
	sid2    = "fc0000000002ffff0000000000000000"
	sender6 = "20010db8001100000000000000000002"
	// The packets have 1500 bytes inside 80 of headers, and are on their way to sid2.
	outer   = "60012345 0604 2b 3f" + headend + sid2
	list    = "04 04 00 01 00 0000" + sid2 + sid1
	inner6  = "60000000 05b4 11 3f" + sender6 + "20010db8001200000000000000000002 3039 3039 05b4 0000"
	inner4  = "4500 05dc 0001 4000 3f 11 0000 c0000201 c6336401 3039 3039 05c8 0000"
	quote6  = outer + "29" + list + inner6
	quote4  = outer + "04" + list + inner4
	token   = "000102030405060708090a0b0c0d0e0f"
	tooBig  = "0200 0000 000005dc"
	expired = "0300 0000 00000000"
)

func replace(s, from, to string) string { return strings.Replace(s, from, to, 1) }

var pathErrors = []struct {
	name, message string
	ok            bool
	relayed       string
}{
	{"IPv6 too big", tooBig + quote6, true, "0200 0000 0000058c" + inner6},
	{"IPv4 too big", tooBig + quote4, true, "0304 db0f 0000 058c" + inner4},
	{"IPv6 expired", expired + quote6, true, "0103 0000 00000000" + inner6},
	{"IPv4 with no route", "0100 0000 00000000" + quote4, true, "0301 e09e 00000000" + inner4},
	{"a parameter problem", "0400 0000 0000002b" + quote6, true, "0103 0000 00000000" + inner6},
	{"IPv6 is told no less than 1280", "0200 0000 00000500" + quote6, true, "0200 0000 00000500" + inner6},
	{"IPv6 of 1280 bytes", "0200 0000 00000500" + replace(quote6, "0604", "0528"), true, ""},
	{"IPv4 that may be fragmented", tooBig + replace(quote4, "4000", "0000"), true, ""},
	{"an inner error", expired + replace(replace(quote6, "11 3f", "3a 3f"), "3039", "0100"), true, ""},
	{"a multicast sender", expired + replace(quote6, "20010db80011", "ff0e0db80011"), true, ""},
	{"the headend's own packet", expired + replace(quote6, sender6, headend), true, ""},
	{"a liveness probe", expired + replace(quote6, "2b 3f", "2b fe"), true, ""},
	{"an MTU probe", tooBig + outer + "3b" + list + token, true, ""},
	{"an MTU below 1280", "0200 0000 000004ff" + quote6, false, ""},
	{"an MTU that the packet fits", "0200 0000 0000062c" + quote6, false, ""},
	{"an echo request", "8000 0000 00000000" + quote6, false, ""},
	{"no SRH", tooBig + replace(outer, "2b", "29") + inner6, false, ""},
	{"another routing type", tooBig + replace(quote6, "04 04 00 01", "04 03 00 01"), false, ""},
	{"a destination that is not the active segment", tooBig + replace(quote6, "04 04 00 01", "04 04 01 01"), false, ""},
	{"too many segments left", tooBig + replace(quote6, "04 04 00 01", "04 04 02 01"), false, ""},
	{"the wrong inner version", tooBig + outer + "04" + list + inner6, false, ""},
	{"a cut inner header", tooBig + outer + "29" + list + "60000000", false, ""},
	{"a cut token", tooBig + outer + "3b" + list + token[2:], false, ""},
}

func TestPathErrors(t *testing.T) {
	address := func(hex string) netip.Addr { return netip.AddrFrom16([16]byte(unhex(hex))) }
	for _, c := range pathErrors {
		e, ok := parsePathError(unhex(c.message))
		if ok != c.ok || ok && (e.Source != address(headend) || !slices.Equal(e.Segments, []netip.Addr{address(sid1), address(sid2)})) {
			t.Errorf("%s: got %+v, %v", c.name, e, ok)
		}
		if got, _ := e.relayed(); !bytes.Equal(got, unhex(c.relayed)) {
			t.Errorf("%s: relayed %x, want %s", c.name, got, c.relayed)
		}
	}
}

// What is relayed goes to a unicast address, and is shorter than its cause.
func checkPathError(t rapid.TB, message []byte) {
	e, ok := parsePathError(message)
	if ok && (len(e.Segments) == 0 || e.MTU != 0 && (e.MTU < 1280 || e.MTU >= e.Size)) {
		t.Fatalf("accepted %+v", e)
	}
	if relayed, to := e.relayed(); relayed != nil && (!ok || !to.IsGlobalUnicast() || len(relayed) >= len(message)) {
		t.Fatalf("relayed %x to %s for %x", relayed, to, message)
	}
}

func TestDamagedPathErrors(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		message := unhex(rapid.SampledFrom(pathErrors).Draw(t, "case").message)
		message[rapid.IntRange(0, len(message)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "byte")
		checkPathError(t, message)
		checkPathError(t, message[:rapid.IntRange(0, len(message)).Draw(t, "length")])
	})
}

func TestErrorsNameTheProbeThatTheyQuote(t *testing.T) {
	address := rapid.Custom(func(t *rapid.T) netip.Addr {
		return netip.AddrFrom16([16]byte(rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "address")))
	})
	rapid.Check(t, func(t *rapid.T) {
		p := MTUProbe{
			Source: address.Draw(t, "source"), Segments: rapid.SliceOfN(address, 1, 64).Draw(t, "segments"),
			Size: rapid.Uint32Range(1501, 9000).Draw(t, "size"), Token: address.Draw(t, "token").As16(),
		}
		e, ok := parsePathError(append(unhex(tooBig), p.packet()[:ipv6Quote]...))
		if !ok || e.Source != p.Source || !slices.Equal(e.Segments, p.Segments) || e.Size != p.Size || e.Token != p.Token || e.MTU != 1500 {
			t.Fatalf("got %+v, %v", e, ok)
		}
	})
}

func FuzzPathError(f *testing.F) {
	for _, c := range pathErrors {
		f.Add(unhex(c.message))
	}
	f.Fuzz(func(t *testing.T, message []byte) { checkPathError(t, message) })
}
