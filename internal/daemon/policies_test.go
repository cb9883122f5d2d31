package daemon

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/test/bgptest"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

var policyEnd = netip.MustParseAddr("fc00::4")

// policyText is a policy of color 1 with one path, which has those segment lists.
func policyText(leaves, lists string) string {
	return `policies: [{color: 1, endpoint: "fc00::4", ` + leaves + `candidate-paths: [{discriminator: 1, name: own, segment-lists: [` + lists + "]}]}]\n"
}

// bypassed is what the plane is given for a policy with no valid path.
const bypassed = "&{[192.0.2.0/24] [] true}"

func (r *rig) policyInPlane(color uint32) string {
	r.plane.mu.Lock()
	defer r.plane.mu.Unlock()
	return fmt.Sprint(r.plane.policies[srv6.PolicyKey{Color: color, Endpoint: policyEnd}])
}

// stateText is what a client reads at a path, as JSON.
func (r *rig) stateText(names string) string {
	return string(tree.AppendJSON(nil, r.get(names), tree.JSONOptions{}))
}

func (r *rig) awaitState(names, want string) {
	r.t.Helper()
	lab.Eventually(r.t, want, func() error {
		if got := r.stateText(names); !strings.Contains(got, want) {
			return errors.New(got)
		}
		return nil
	})
}

// bgpNeighbor starts a GoBGP, and returns the configuration that peers with it.
func bgpNeighbor(t *testing.T) (*bgptest.Peer, string) {
	loopback := netip.MustParseAddr("127.0.0.1")
	at := bgptest.FreePort(t, loopback)
	peer := bgptest.Start(t, bgptest.Options{ASN: 1, RouterID: "192.0.2.100", Listen: at}, bgptest.Neighbor{Address: loopback, ASN: 1})
	return peer, fmt.Sprintf("system: {router-id: 192.0.2.1}\n"+
		"bgp: {asn: 1, neighbors: [{address: 127.0.0.1, port: %d, asn: 1, families: [link-state, sr-policy-ipv6]}]}\n", at.Port())
}

func TestOnlyValidListsReachThePlane(t *testing.T) {
	const steer, idle = "steer: [192.0.2.0/24], ", `{id: 1, weight: 0, segments: ["fc00::1"]}`
	r := newRig(t, "{}")
	for _, c := range [][2]string{
		{policyText(steer, idle+`, {id: 2, weight: 3, segments: ["fc00::3", "fc00::2"]}`), "&{[192.0.2.0/24] [{3 [fc00::3 fc00::2]}] false}"},
		{policyText(steer, idle), bypassed},
		{policyText(steer+"drop-upon-invalid: true, ", idle), "&{[192.0.2.0/24] [] false}"},
		{"{}", "<nil>"},
	} {
		r.mustSet(c[0])
		if r.policyInPlane(1) != c[1] {
			t.Errorf("%sgave the plane %s, want %s", c[0], r.policyInPlane(1), c[1])
		}
	}
	if state := r.stateText("policies") + r.troubles("policies"); state != "{}" {
		t.Errorf("left behind: %s", state)
	}
}

func TestFailedPolicyTakesTheCommitBack(t *testing.T) {
	second := srv6.Entry{Kind: srv6.KindPolicy, Policy: srv6.PolicyKey{Color: 2, Endpoint: policyEnd}}
	for _, failure := range []error{errors.New("out of memory"), &srv6.RefusalError{Entry: second, Err: errors.New("out of memory")}} {
		before := policyText("steer: [192.0.2.0/24], ", `{id: 1, segments: ["fc00::1"]}`)
		r := newRig(t, "{}")
		r.mustSet(before)
		inPlane, state := r.policyInPlane(1), r.stateText("policies")
		r.plane.failPolicy = map[srv6.PolicyKey]error{second.Policy: failure}

		after := strings.Replace(before, `fc00::1"]}]}]}`,
			`fc00::2"]}]}]}, {color: 2, endpoint: "fc00::4", drop-upon-invalid: true, steer: [198.51.100.0/24]}`, 1)
		if err := r.set(after, client.Change{}); err == nil || !strings.Contains(err.Error(), "out of memory") {
			t.Fatalf("got %v", err)
		}
		r.wantConfig(before)
		if r.policyInPlane(1) != inPlane || r.stateText("policies") != state {
			t.Errorf("after %v, the plane has %s, and state is\n%s, not\n%s", failure, r.policyInPlane(1), r.stateText("policies"), state)
		}
	}
}

func TestPathTooBigIsCountedAndExplained(t *testing.T) {
	t.Parallel()
	collector, bgp := bgpNeighbor(t)
	var segments []string
	for i := range 60 {
		segments = append(segments, fmt.Sprintf(`"fc00::%x"`, i+1))
	}
	big := fmt.Sprintf("{id: 1, segments: [%[1]s]}, {id: 2, segments: [%[1]s]}, {id: 3, segments: [%[1]s]}", strings.Join(segments, ", "))
	small := policyText("", `{id: 1, segments: ["fc00::1"]}`)
	r := newRig(t, policyText("", big))
	if got := r.troubles("paths"); got != "" {
		t.Errorf("with nobody to report to: %s", got)
	}
	r.mustSet(bgp + small)
	collector.Await("own active []")

	r.mustSet(bgp + policyText("", big))
	collector.Await()
	r.awaitState("policies", `"report-error":"too big for one UPDATE: its attribute takes 4591 bytes`)
	r.awaitState("bgp/export", `"unreported-paths":1`)
	r.awaitState("system/troubles", "paths-not-reported")

	r.mustSet(bgp + small)
	collector.Await("own active []")
	r.awaitState("bgp/export", `"unreported-paths":0`)
	if got := r.troubles("paths"); got != "" {
		t.Errorf("once it fits: %s", got)
	}
}

func TestLearntRoutesInStateAndStore(t *testing.T) {
	t.Parallel()
	controller, bgp := bgpNeighbor(t)
	const steering = `policies: [{color: 1, endpoint: "fc00::4", steer: [192.0.2.0/24]}]`
	r := newRig(t, bgp+steering)
	route := bgptest.Policy{
		Distinguisher: 9, Color: 1, Endpoint: policyEnd, Target: netip.MustParseAddr("192.0.2.1"),
		Name: "odd\x1b[2J\xff", NRP: 7, Segments: []netip.Addr{policyEnd, policyEnd},
	}
	faulty := route
	faulty.Distinguisher, faulty.NRP = 10, 1<<32-1
	controller.Announce(route)
	controller.Announce(faulty)
	r.awaitState("policies", `"name":"odd\u001b[2J`)
	r.awaitState("system/troubles", "1 of its routes cannot be used; the last route for color 1 to fc00::4, distinguisher 10")
	controller.Withdraw(faulty)
	lab.Until(t, "the trouble to end", func() bool { return r.troubles("bgp") == "" })

	// This is part of the store's format.
	stored, err := r.d.store.Bucket("bgp-routes").Load()
	lab.Check(t, err)
	if want := `{"color":1,"endpoint":"fc00::4","distinguisher":9,"neighbor":"127.0.0.1","originator-asn":1,` +
		`"originator-address":"192.0.2.100","tunnel":"AA8A`; len(stored) != 1 || !strings.HasPrefix(string(stored["1 fc00::4 9"]), want) {
		t.Errorf("stored: %s", stored)
	}

	controller.Stop()
	r.restart()
	if got := r.policyInPlane(1); got != "&{[192.0.2.0/24] [{1 [fc00::4 fc00::4]}] false}" {
		t.Errorf("at start the plane was given %s", got)
	}
	r.mustSet(steering)
	lab.Until(t, "a removed neighbor's path to go", func() bool { return r.policyInPlane(1) == bypassed })
	if stored, err := r.d.store.Bucket("bgp-routes").Load(); err != nil || len(stored) != 0 {
		t.Errorf("still stored: %s, %v", stored, err)
	}
}
