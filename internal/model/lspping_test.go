package model

import (
	"strings"
	"testing"

	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/responder"
	"github.com/nrpd/nrpd/yang"
)

func TestLSPPingIsOffByDefault(t *testing.T) {
	c := ConfiguredLSPPing(yang.Schema().Empty())
	if c.Enabled || c.IOAM.Enabled || len(c.AllowedSources)+len(c.IOAM.Namespaces) > 0 || c.RateLimit != 1000 || c.IOAM.Codec != echo.DefaultCodec() {
		t.Errorf("defaults are %+v", c)
	}
}

func TestLSPPingMapsEveryBit(t *testing.T) {
	names, _ := echo.TraceType(0xfff002).Fields()
	root, err := ParseFile("t.yaml", []byte(`lsp-ping: {ioam: {namespaces: [{id: 7, role: decapsulate, timestamp-format: ntp,
  options: [preallocated-trace, proof-of-transit, edge-to-edge, direct-export],
  e2e-type: [sequence-32, timestamp-seconds, timestamp-fraction], trace-type: [`+strings.Join(names, ", ")+"]}]}}"))
	if err != nil {
		t.Fatal(err)
	}
	want := responder.Capabilities{
		Decapsulate: true, Tracing: true, ProofOfTransit: true, DirectExport: true, EdgeToEdge: true,
		TraceType: 0xfff002, E2EType: 0x7000, TimestampFormat: echo.FormatNTP,
	}
	if got := ConfiguredLSPPing(root).IOAM.Namespaces[7]; got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestLSPPingRefusals(t *testing.T) {
	for config, want := range map[string]string{
		"bindings: [{name: a}]":                                                     "fec",
		"bindings: [{name: a, fec: ldp}]":                                           "a kind and its subject",
		"bindings: [{name: a, fec: nil 1 nil 2}]":                                   "one FEC, not 2",
		"bindings: [{name: a, fec: bgp 10.0.0.1, leaves: [10.0.0.2]}]":              "only an rsvp-p2mp FEC",
		"bindings: [{name: a, fec: bgp 10.0.0.1}, {name: b, fec: bgp 10.0.0.1/32}]": "binding a has this FEC too",
		"ioam: {query-type: 20}":                                                    "TLV type 20 is already in use",
		"ioam: {query-type: 31741}":                                                 "TLV type 31741 is already in use",
		"ioam: {no-namespace-code: 3}":                                              "egress for the FEC",
		"ioam: {namespaces: [{id: 1, options: [edge-to-edge]}]}":                    "only a decapsulating node",
		"ioam: {namespaces: [{id: 1, e2e-type: [sequence-32, sequence-64]}]}":       "exclude each other",
	} {
		if _, err := ParseFile("t.yaml", []byte("lsp-ping: {"+config+"}")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", config, err, want)
		}
	}
}
