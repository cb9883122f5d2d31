package frrbridge

import (
	"bufio"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const formatsConfig = `segment-routing
 srv6
  locators
   locator plain
    prefix fc00:0:1::/48 block-len 32 node-len 16 func-bits 16
   exit
   !
   locator micro
    prefix fc00:0:2::/48
    format usid-f3216
   exit
   locator wide
    prefix fc00:0:3::/64
    format uncompressed-f4024
   exit
  exit
  formats
   format usid-f3216
    local-id-block explicit start 61440 end 65000
    wide-local-id-block explicit start 65526
   exit
   format uncompressed-f4024
    explicit start 4096
   exit
  exit
`

func TestExplicitFunctions(t *testing.T) {
	defaults, _, _ := strings.Cut(formatsConfig, "  formats")
	for _, c := range []struct {
		config, locator string
		bits            uint8
		first, last     uint32
	}{
		{"", "plain", 16, 0x8000, 0xFFFF},
		{"", "plain", 20, 0x80000, 0xFFFFF},
		{"", "plain", 64, 0x80000000, 0xFFFFFFFF},
		{defaults, "micro", 16, 0xFE00, 0xFEFF},
		{defaults, "wide", 16, 0xFF00, 0xFFFF},
		{formatsConfig, "plain", 16, 0x8000, 0xFFFF},
		{formatsConfig, "micro", 16, 61440, 65000},
		{formatsConfig, "wide", 16, 4096, 0xFFFF},
	} {
		if first, last := explicitFunctions(c.config, c.locator, c.bits); first != c.first || last != c.last {
			t.Errorf("%s: got %#x to %#x, want %#x to %#x", c.locator, first, last, c.first, c.last)
		}
	}
}

// checkVTYReply takes any bytes as a daemon's answer, and that as a configuration.
func checkVTYReply(t rapid.TB, reply string) {
	output, status, err := readVTYReply(bufio.NewReader(strings.NewReader(reply)))
	if err != nil {
		return
	}
	if !strings.HasPrefix(reply, string(output)+string([]byte{0, 0, 0, status})) {
		t.Fatalf("%q gave %q, status %d", reply, output, status)
	}
	if first, last := explicitFunctions(string(output), "micro", 16); first == 0 || first > last {
		t.Fatalf("%q gave functions %d to %d", output, first, last)
	}
}

func TestVTYReplyShuffled(t *testing.T) {
	lines := append(strings.SplitAfter(formatsConfig, "\n"), "explicit start 70000\n", "explicit start x\n", "\x00")
	rapid.Check(t, func(t *rapid.T) {
		checkVTYReply(t, strings.Join(rapid.SliceOf(rapid.SampledFrom(lines)).Draw(t, "lines"), "")+"\x00\x00\x00\x01")
	})
}

func FuzzVTYReply(f *testing.F) {
	f.Add(formatsConfig + "\x00\x00\x00\x00")
	f.Fuzz(func(t *testing.T, reply string) { checkVTYReply(t, reply) })
}
