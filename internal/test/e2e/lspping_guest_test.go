//go:build guest

package e2e

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/testing/protocmp"

	"github.com/nrpd/nrpd/internal/lsprpc/lsppb"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/mpls"
)

// The addresses that the routers answer r1 from.
const lspR2, lspR3, lspR4 = "10.0.1.2", "10.0.2.2", "10.0.3.2"

// TestGuestLSPPing shares one chain of routers between its cases, because it is slow to start.
func TestGuestLSPPing(t *testing.T) {
	lab.LoadModules(t, "mpls_router", "mpls_iptunnel")
	chain := mpls.Build(lab.New(t), true)
	var shown strings.Builder
	chain.Show(&shown) // waits for LDP and OSPF
	t.Log(shown.String())
	t.Run("Demo", func(t *testing.T) {
		for _, want := range []string{
			`  1  10\.0\.1\.2 .* 8 label switched +label \d+ \(ldp\) to 10\.0\.2\.2, MTU 1500`,
			`  2  10\.0\.2\.2 .* 8 label switched +label implicit-null \(ldp\) to 10\.0\.3\.2, MTU 1400`,
			`  3  10\.0\.3\.2 .* 3 egress for the FEC`,
			`pre-allocate +36 bytes, for 3 hops of 12 bytes each`,
			`largest payload +1352 bytes: MTU 1400, less 4 of labels and 44 of trace option`,
			`Fault: hop 2 \(10\.0\.2\.2\) answers code 11`,
		} {
			if !regexp.MustCompile(want).MatchString(shown.String()) {
				t.Errorf("the demo does not show %s", want)
			}
		}
	})
	t.Run("Manual", func(t *testing.T) {
		prose := regexp.MustCompile("(?s)```.*?```").ReplaceAllString(string(readManual(t, "lsp-ping.md")), "")
		for line := range strings.Lines(prose) {
			// The page leaves out the round trips.
			words := strings.Join(strings.Fields(regexp.QuoteMeta(line)), " .*")
			output := strings.HasPrefix(line, "    ") && !strings.Contains(line, "# nrpctl") && !strings.Contains(line, "make ")
			if output && !regexp.MustCompile(words).MatchString(shown.String()) {
				t.Errorf("the demo does not show %q", line)
			}
		}
	})
	for _, c := range []struct {
		name string
		run  func(*testing.T, mpls.Chain)
	}{
		{"LDP", lspLDP}, {"SegmentRouting", lspSR}, {"Faults", lspFaults}, {"Stacks", lspStacks},
		{"HopsWithoutIOAM", lspWithoutIOAM}, {"ISISAndMultipath", lspISIS},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(t, chain) })
	}
}

// ldpLabel asks FRR itself for a router's label.
func ldpLabel(t *testing.T, r *mpls.Router, prefix string) uint32 {
	var table struct{ Bindings []struct{ LocalLabel string } }
	lab.Check(t, json.Unmarshal([]byte(r.FRR.Vtysh("show mpls ldp ipv4 binding "+prefix+" json")), &table))
	label, err := strconv.Atoi(table.Bindings[0].LocalLabel)
	lab.Check(t, err)
	return uint32(label)
}

func lspLDP(t *testing.T, c mpls.Chain) {
	lspSound(t, c, "ldp", ldpLabel(t, c[2], "192.0.2.4/32"), ldpLabel(t, c[3], "192.0.2.4/32"))
	// The neighbor's own FEC has no label at all, and a bare prefix finds its protocol.
	run := probeLSP(t, c[1].Daemon, "ping 192.0.2.2 -c 1").want(lspR2 + " 3").sound()
	if run.start.GetFecs()[0] != "ldp 192.0.2.2/32" {
		t.Errorf("probed %v", run.start)
	}
}

func lspSR(t *testing.T, c mpls.Chain) { lspSound(t, c, "ospf", 16004, 16004) }

func lspSound(t *testing.T, c mpls.Chain, kind string, labelOfR2, labelOfR3 uint32) {
	d := c[1].Daemon
	probeLSP(t, d, "ping %s 192.0.2.4/32 -c 2 -i 10ms", kind).want(lspR4+" 3", lspR4+" 3").sound()
	hops := []string{fmt.Sprintf("%s 8 [%d]>%s", lspR2, labelOfR3, lspR3), lspR3 + " 8 [3]>" + lspR4, lspR4 + " 3"}
	trace := probeLSP(t, d, "trace %s 192.0.2.4/32", kind).want(hops...).sound()
	if first := trace.start.GetNextHops()[0]; !slices.Equal(first.GetLabels(), []uint32{labelOfR2}) ||
		trace.results[0].GetDownstream()[0].GetProtocol() != kind {
		t.Errorf("first hop %v, then %v; want label %d of %s", first, trace.results[0], labelOfR2, kind)
	}

	tracing := func(r *mpls.Router, bits, mtu uint32) *lsppb.Tracing {
		return &lsppb.Tracing{Fields: &lsppb.Fields{Bits: bits}, IngressMtu: mtu, IngressInterface: uint32(r.Interface("west").Index)}
	}
	e2e := &lsppb.EdgeToEdge{Fields: &lsppb.Fields{Bits: 0xa000}, TimestampFormat: "posix"}
	ioam := probeLSP(t, d, "ioam %s 192.0.2.4/32 -n 7", kind).want(hops...).sound()
	var got []*lsppb.Capabilities
	for _, result := range ioam.results {
		got = append(got, result.GetCapabilities()...)
	}
	bitsOnly := cmp.Options{protocmp.Transform(), protocmp.IgnoreFields(&lsppb.Fields{}, "names", "bytes")}
	if diff := cmp.Diff([]*lsppb.Capabilities{
		{Namespace: 7, Tracing: tracing(c[2], 0xf20000, 1500), ProofOfTransit: &lsppb.ProofOfTransit{}},
		{Namespace: 7, Tracing: tracing(c[3], 0xe80000, 1500), DirectExport: &lsppb.Fields{Bits: 0xe80000}},
		{Namespace: 7, Tracing: tracing(c[4], 0xf00000, 1400), EdgeToEdge: e2e},
	}, got, bitsOnly); diff != "" {
		t.Errorf("capabilities (-want +got):\n%s", diff)
	}
	if diff := cmp.Diff([]*lsppb.Plan{{
		Namespace: 7, DomainEnds: []string{lspR4}, Trace: &lsppb.Fields{Bits: 0xe00000}, Nodes: 3, PreallocateBytes: 36,
		Mtu: 1400, LabelBytes: 4, PayloadBytes: 1352, DirectExport: &lsppb.Fields{Bits: 0xe80000}, EdgeToEdge: e2e,
	}}, ioam.summary.GetPlans(), bitsOnly); diff != "" {
		t.Errorf("plans (-want +got):\n%s", diff)
	}
}

func lspFaults(t *testing.T, c mpls.Chain) {
	d := c[1].Daemon
	atR2, atR3 := ldpLabel(t, c[2], "192.0.2.4/32"), ldpLabel(t, c[3], "192.0.2.4/32")
	first := fmt.Sprintf("%s 8 [%d]>%s", lspR2, atR3, lspR3)

	restore := c[3].Divert(atR3, "")
	probeLSP(t, d, "trace ldp 192.0.2.4").want(first, lspR3+" 11").
		blames(fmt.Sprintf("hop 2 (10.0.2.2) answers code 11, no label entry: hop 1 (10.0.1.2) sends label %d", atR3))
	probeLSP(t, d, "ping ldp 192.0.2.4 -c 1").blames("10.0.2.2 answers code 11, no label entry")
	restore()

	// This label leads back to r2.
	wrong := ldpLabel(t, c[3], "192.0.2.2/32")
	restore = c[2].Divert(atR2, fmt.Sprintf("as %d via inet %s", wrong, lspR3))
	probeLSP(t, d, "trace ldp 192.0.2.4").
		blames(fmt.Sprintf("hop 2 (10.0.2.2) answers code 10, FEC is bound to another label: hop 1 (10.0.1.2) sends label %d", wrong))
	probeLSP(t, d, "ping ldp 192.0.2.4 -c 1").want(lspR2 + " 10").blames("FEC is bound to another label")
	restore()

	probeLSP(t, d, "ping ldp 192.0.2.4 -c 1 --size 1400").want(lspR4 + " 3").sound()
	probeLSP(t, d, "ping ldp 192.0.2.4 -c 1 --size 1404 -W 1s").want("*").blames("a trace of the same size")
	probeLSP(t, d, "trace ldp 192.0.2.4 --size 1404 -W 5s").want(first, lspR3+" 8 [3]>"+lspR4, "*").
		blames("hop 2 (10.0.2.2) has an MTU of 1400 towards 10.0.3.2, too small for the request's 1404 bytes")

	c[3].Sysctl("net.mpls.conf.west.input=0")
	probeLSP(t, d, "trace ldp 192.0.2.4").want(first, lspR3+" 11").blames("hop 2")
	c[3].Sysctl("net.mpls.conf.west.input=1")
}

// adjacencyLabel asks the kernel for r2's adjacency SID towards r3 in a range of labels.
func adjacencyLabel(t *testing.T, c mpls.Chain, block string) string {
	match := regexp.MustCompile(`(?m)^(` + block + `\d\d\d) via inet 10\.0\.2\.2 dev east `).FindStringSubmatch(c[2].Run("ip", "-M", "route"))
	if match == nil {
		t.Fatalf("r2 has no adjacency SID in %s000", block)
	}
	return match[1]
}

func lspStacks(t *testing.T, c mpls.Chain) {
	d := c[1].Daemon
	const via = " --next-hop " + lspR2
	rest := []string{lspR3 + " 8 [3]>" + lspR4, lspR4 + " 3"}
	probeLSP(t, d, "trace sr 192.0.2.3 sr 192.0.2.4 --labels 16003,16004"+via).
		want(append([]string{lspR2 + " 8 [3 16004]>" + lspR3}, rest...)...).sound()

	label := adjacencyLabel(t, c, "15")
	const adjacency = "trace adjacency ospf local=10.0.2.1 remote=%s from=192.0.2.2 to=192.0.2.3 sr 192.0.2.4 --labels %s,16004" + via
	probeLSP(t, d, adjacency, lspR3, label).want(append([]string{lspR2 + " 8 [3 16004]>" + lspR3}, rest...)...).sound()
	probeLSP(t, d, adjacency, "10.0.9.2", label).blames("hop 2 (10.0.2.2) answers code 35")
	probeLSP(t, d, "trace --labels 16004"+via).want(append([]string{lspR2 + " 8 [16004]>" + lspR3}, rest...)...).sound()
}

func lspWithoutIOAM(t *testing.T, c mpls.Chain) {
	c[2].Daemon.Apply(mpls.Responder)
	c[3].Daemon.Apply(mpls.Responder + "  ioam: {enabled: true}\n")
	run := probeLSP(t, c[1].Daemon, "ioam sr 192.0.2.4 -n 7").
		want(lspR2+" 8 [16004]>"+lspR3, lspR3+" 8 [3]>"+lspR4, lspR4+" 3").sound()
	for i, want := range []lsppb.Result_IOAM{
		lsppb.Result_IOAM_UNSUPPORTED, lsppb.Result_IOAM_NO_MATCHED_NAMESPACE, lsppb.Result_IOAM_ANSWERED,
	} {
		if got := run.results[i].GetIoam(); got != want {
			t.Errorf("hop %d is %v, want %v", i+1, got, want)
		}
	}
	if plan := run.summary.GetPlans()[0]; plan.GetNodes() != 1 || len(plan.GetNotes()) != 2 {
		t.Errorf("plan %v, want one node and a note on each of the others", plan)
	}
}

func lspISIS(t *testing.T, c mpls.Chain) {
	d := c[1].Daemon
	for label, fec := range map[string]string{"20004": "192.0.2.4", "20104": "2001:db8::4"} {
		lab.Until(t, "two ways for label "+label, func() bool {
			return regexp.MustCompile(label + ` .*\n.*nexthop.*\n.*nexthop`).MatchString(c[2].Run("ip", "-M", "route"))
		})
		c.Await("isis", fec)
	}
	// r4 asked for explicit null.
	probeLSP(t, d, "ping isis 192.0.2.4 -c 1").want(lspR4 + " 3").sound()
	// r2 pops its own SID, and switches on the next if there is one.
	probeLSP(t, d, "ping isis 192.0.2.2 -c 1").want(lspR2 + " 3").sound()
	probeLSP(t, d, "trace isis 192.0.2.2 ospf 192.0.2.4 --labels 20002,16004 --next-hop %s", lspR2).
		want(lspR2+" 8 [16004]>"+lspR3, lspR3+" 8 [3]>"+lspR4, lspR4+" 3").sound()

	// A branch that the request did not really take would answer code 5. Over IPv4 r2 says which
	// addresses take each, when asked a second time; over IPv6 the prober finds them by trying.
	for fec, lastLabel := range map[string]uint32{"192.0.2.4": 0, "2001:db8::4": 3} {
		run := probeLSP(t, d, "trace isis %s --multipath", fec).sound()
		var got []string
		for _, r := range run.results {
			got = append(got, fmt.Sprintf("path %d hop %d code %d, %d on", r.GetPath(), r.GetHop(), r.GetReturnCode(), len(r.GetDownstream())))
		}
		if diff := cmp.Diff([]string{
			"path 1 hop 1 code 8, 2 on", "path 1 hop 2 code 8, 1 on", "path 1 hop 3 code 3, 0 on",
			"path 2 hop 2 code 8, 1 on", "path 2 hop 3 code 3, 0 on",
		}, got); diff != "" {
			t.Fatalf("%s (-want +got):\n%s", fec, diff)
		}
		if got := run.results[1].GetDownstream()[0].GetLabels(); !slices.Equal(got, []uint32{lastLabel}) {
			t.Errorf("%s: r3 sends %v, want %d", fec, got, lastLabel)
		}
		if lastLabel == 0 && (run.results[4].GetSequence() != 6 || len(run.summary.GetNotes()) > 0) {
			t.Errorf("r2 did not tell its choice: %v, %v", run.results, run.summary)
		}
	}

	probeLSP(t, d, "trace adjacency isis local=10.0.2.1 remote=10.0.2.2 from=0000.0000.0002 to=0000.0000.0003 --labels %s --next-hop %s",
		adjacencyLabel(t, c, "21"), lspR2).want(lspR2+" 8 [3]>"+lspR3, lspR3+" 3").sound()
	// LDP does not run on the second link.
	probeLSP(t, c[2].Daemon, "ping ldp 192.0.2.3 -c 1 --labels 3 --next-hop 10.0.9.2").blames("code 12")
}
