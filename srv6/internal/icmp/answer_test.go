package icmp

import (
	"bytes"
	"strings"
	"testing"

	"pgregory.net/rapid"

	_ "github.com/nrpd/nrpd/internal/test/seeded"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

var unhex = testkit.Hex

const (
	addresses = "20010db8000000000000000000000001 fc000000000100000000000000000002"
	ping      = "60000000 000a 3a 40" + addresses + "8000 db5e 1234 0001 6869"
	udp4      = "4500 001c 0001 4000 01 11 0000 c0000201 c6336401 3039 3039 0008 0000"
)

var answers = []struct {
	name   string
	punt   bpf.Punt
	want   string
	quoted bool
}{
	{"echo", bpf.Punt{Type: 128, Parameter: 40, Packet: unhex(ping)}, "8100 0000 1234 0001 6869", false},
	{"echo in a padded frame", bpf.Punt{Type: 128, Parameter: 40, Packet: unhex(ping + "ffff")}, "8100 0000 1234 0001 6869", false},
	{"echo with a wrong checksum", bpf.Punt{Type: 128, Parameter: 40, Packet: unhex(strings.Replace(ping, "6869", "6868", 1))}, "", false},
	{"echo beyond the packet", bpf.Punt{Type: 128, Parameter: 48, Packet: unhex(ping)}, "", false},
	{"an error about a ping", bpf.Punt{Type: 4, Code: 4, Parameter: 40, Packet: unhex(ping)}, "0404 0000 00000028", true},
	{"an error about an error", bpf.Punt{Type: 3, Packet: unhex("60000000 0010 3c 01" + addresses + "3a00 0104 00000000 0100 0000 00000000")}, "", false},
	{"a later fragment", bpf.Punt{Type: 3, Packet: unhex("60000000 0010 2c 01" + addresses + "3a00 0008 00000001 0100 0000 00000000")}, "0300 0000 00000000", true},
	{"to a group", bpf.Punt{Type: 3, Packet: unhex(strings.Replace(ping, "fc00", "ff0e", 1))}, "", false},
	{"too big for a group", bpf.Punt{Type: 2, Parameter: 1500, Packet: unhex(strings.Replace(ping, "fc00", "ff0e", 1))}, "0200 0000 000005dc", true},
	{"IPv4 expired", bpf.Punt{Type: 3, Packet: unhex(udp4)}, "0b00 2220 00000000", true},
	{"IPv4 too big", bpf.Punt{Type: 2, Parameter: 1500, Packet: unhex(udp4)}, "0304 2440 0000 05dc", true},
	{"IPv4 too big, fragments allowed", bpf.Punt{Type: 2, Parameter: 1500, Packet: unhex(strings.Replace(udp4, "4000", "0000", 1))}, "", false},
	{"an IPv4 fragment", bpf.Punt{Type: 3, Packet: unhex(strings.Replace(udp4, "4000", "0001", 1))}, "", false},
	{"an IPv4 error", bpf.Punt{Type: 3, Packet: unhex(strings.Replace(udp4, "11 0000 c0000201 c6336401 30", "01 0000 c0000201 c6336401 03", 1))}, "", false},
}

func TestAnswer(t *testing.T) {
	for _, c := range answers {
		want := unhex(c.want)
		if c.quoted {
			want = append(want, c.punt.Packet...)
		}
		if got, _ := answer(c.punt); !bytes.Equal(got, want) {
			t.Errorf("%s: got %x, want %x", c.name, got, want)
		}
	}
}

// An answer goes to a unicast address, and cannot be used to amplify.
func checkAnswer(t rapid.TB, p bpf.Punt) {
	message, to := answer(p)
	if message != nil && (!to.IsGlobalUnicast() || len(message) > len(p.Packet)+8 || p.Type != echoRequest && len(message) > 1240) {
		t.Fatalf("%d bytes to %s for %+v", len(message), to, p)
	}
}

func TestAnswerToDamagedPackets(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := rapid.SampledFrom(answers).Draw(t, "case").punt
		p.Packet = append(bytes.Clone(p.Packet), make([]byte, rapid.IntRange(0, 2000).Draw(t, "more"))...)
		p.Packet[rapid.IntRange(0, 27).Draw(t, "at")] = rapid.Byte().Draw(t, "byte")
		p.Packet = p.Packet[:rapid.IntRange(0, len(p.Packet)).Draw(t, "length")]
		checkAnswer(t, p)
	})
}

func FuzzAnswer(f *testing.F) {
	for _, c := range answers {
		f.Add(c.punt.Type, c.punt.Parameter, c.punt.Packet)
	}
	f.Fuzz(func(t *testing.T, kind uint8, parameter uint32, packet []byte) {
		checkAnswer(t, bpf.Punt{Type: kind, Parameter: parameter, Packet: packet})
	})
}
