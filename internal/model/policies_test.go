package model

import (
	"strings"
	"testing"

	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

func unchecked(t *testing.T, text string) tree.Node {
	t.Helper()
	root, err := tree.DecodeFile(yang.Schema(), "test", []byte(text), nil)
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func TestPolicyAndBGPRefusals(t *testing.T) {
	const (
		inNRP    = `policies: [{color: 1, endpoint: "::4", candidate-paths: [{discriminator: 1, nrp: 5}]}]`
		bound    = `pathd: {bindings: [{color: 1, endpoint: 192.0.2.4, nrp: 5}]}`
		steering = `policies: [{color: 1, endpoint: "::4", steer: [192.0.2.0/24]}`
		nrp5     = "nrps: [{id: 5}]\n"
	)
	neighbor := func(leaves string) string {
		return "bgp: {asn: 1, neighbors: [{address: 192.0.2.100, asn: 1, " + leaves + "}]}"
	}
	for _, c := range []struct{ before, after, want string }{
		{"{}", inNRP, "candidate-path[discriminator=1]/config/nrp: there is no NRP 5"},
		{nrp5 + inNRP, inNRP, "/nrps/nrp[id=5]: cannot be deleted: it is in use by /policies/policy[color=1]"},
		{"{}", bound, "/pathd/bindings/binding[color=1][endpoint=192.0.2.4]/config/nrp: there is no NRP 5"},
		{nrp5 + bound, bound, "cannot be deleted: it is in use by /pathd/bindings"},
		{steering + "]", steering + `, {color: 2, endpoint: "::4", steer: [192.0.2.0/24]}]`,
			"[color=2][endpoint=::4]/config/steer: 192.0.2.0/24 is already steered into the policy of color 1 to ::4"},
		{"{}", `policies: [{color: 1, endpoint: "::4", candidate-paths: [{discriminator: 1, segment-lists: [{id: 2, segments: ["fe80::1"]}]}]}]`,
			"segment-list[id=2]/config/segments: fe80::1 is not a global"},
		{"{}", "bgp: {neighbors: [{address: 192.0.2.100, asn: 1}]}", "/bgp/config/asn: neighbors need"},
		{"{}", "bgp: {asn: 1, neighbors: [{address: 224.0.0.5, asn: 1}]}", "224.0.0.5 is not a global"},
		{"{}", neighbor(`source-address: "2001:db8::1"`), "source-address: 2001:db8::1 does not have the same IP version as the neighbor"},
		{"{}", neighbor("passive: true"), "passive: the neighbor cannot connect"},
		{"{}", neighbor("hold-time: 9, keepalive-interval: 9"), "9s is not below the hold time"},
		{"{}", neighbor("password: " + strings.Repeat("é", 41)), "password: the password is longer than 80 bytes"},
	} {
		if err := Check(unchecked(t, c.before), unchecked(t, c.after)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s\ngave %v, want %q", c.after, err, c.want)
		}
	}
	moved := `policies: [{color: 1, endpoint: "::4"}, {color: 2, endpoint: "::4", steer: [192.0.2.0/24]}]`
	if err := Check(unchecked(t, steering+"]"), unchecked(t, moved)); err != nil {
		t.Errorf("moving a prefix to another policy gave %v", err)
	}
}
