//go:build kernel

package e2e

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

const (
	lspTree     = "mldp 192.0.2.1 opaque=01000400000007"
	lspRSVPTree = "rsvp-p2mp 9 tunnel=1 sender=192.0.2.1 lsp=1"
	lspToBranch = " --labels 0 --next-hop 10.0.0.2 "
)

// lspTreeLab builds a root, a branch that copies each labeled frame to three leaves, and the leaves.
// Linux cannot replicate in MPLS, so the branch does it with tc, and the label is explicit null.
func lspTreeLab(t *testing.T) (root *sidecar.Daemon, leaves []*sidecar.Daemon) {
	l := lab.New(t)
	head, branch := l.Host("root"), l.Router("branch")
	l.Link(head.End("eth0", "10.0.0.1/24"), branch.End("up", "10.0.0.2/24"))
	head.IP("route add default via 10.0.0.2")
	mirror := "qdisc add dev up clsact\nfilter add dev up ingress protocol mpls_uc u32 match u32 0 0"
	for n := 1; n <= 3; n++ {
		leaf := l.Host(fmt.Sprint("leaf", n))
		link := fmt.Sprint("down", n)
		l.Link(branch.End(link, fmt.Sprintf("10.0.%d.1/24", n)), leaf.End("eth0", fmt.Sprintf("10.0.%d.2/24", n)))
		leaf.IP("link set eth0 address %s\nroute add default via 10.0.%d.1", branch.Interface("up").HardwareAddr, n)
		mirror += " action mirred egress mirror dev " + link
		leaves = append(leaves, sidecar.Start(leaf, sidecar.Options{Config: fmt.Sprintf(`
lsp-ping:
  enabled: true
  allowed-sources: [10.0.0.0/24]
  bindings:
    - {name: tv, fec: %s, label: 0}
    - {name: radio, fec: %s, label: 0}
  ioam:
    enabled: %t
    namespaces:
      - {id: 0, role: decapsulate, options: [preallocated-trace, edge-to-edge], trace-type: [interface-id], e2e-type: [sequence-32]}
`, lspTree, lspRSVPTree, n < 3)}))
	}
	branch.TC("%s", mirror)
	return sidecar.Start(head, sidecar.Options{}), leaves
}

func TestLSPPingTree(t *testing.T) {
	root, leaves := lspTreeLab(t)
	all := []string{"10.0.1.2", "10.0.2.2", "10.0.3.2"}
	pcap := filepath.Join(t.TempDir(), "echo.pcap")
	capture := root.Node.Start("tcpdump", "-Z", "root", "--immediate-mode", "-U", "-i", "eth0", "-w", pcap, "udp port 3503 or mpls")
	lab.Until(t, "tcpdump to listen", func() bool { return strings.Contains(capture.Log(), "listening") })
	packets := 0
	probe := func(t *testing.T, command, fec, flags string) lspRun {
		run := probeLSP(t, root, "%s", command+" "+fec+lspToBranch+flags)
		packets += int(run.summary.GetSent() + run.summary.GetReceived())
		return run
	}

	t.Run("ThreeRepliesSpreadByJitter", func(t *testing.T) {
		run := probe(t, "ping", lspTree, "-c 4 -i 1ms --leaves 3 --jitter 500ms --size 200").sound()
		if s := run.summary; s.GetSent() != 4 || s.GetReceived() != 12 || !slices.Equal(s.GetEgresses(), all) {
			t.Fatalf("summary %v", s)
		}
		// Three random delays of up to 500 ms fall within 25 ms of each other once in 140 tries.
		// That almost never happens four times in a row.
		var widest uint32
		for three := range slices.Chunk(run.results, 3) {
			widest = max(widest, three[2].GetRttUs()-three[0].GetRttUs())
		}
		if widest < 25_000 {
			t.Errorf("the replies to a request came within %d µs", widest)
		}
	})
	t.Run("ResponderIdentifier", func(t *testing.T) {
		probe(t, "ping", lspTree, "-c 1 --leaves 1 --responder 10.0.2.2").want("10.0.2.2 3").sound()
		probe(t, "ping", lspRSVPTree, "-c 1 --leaves 1 --responder-path 10.0.3.2").want("10.0.3.2 3").sound()
		lab.Until(t, "the first leaf to count its silence", func() bool {
			return regexp.MustCompile(`other-responder +2 `).MatchString(leaves[0].Ctl("show", "lsp-ping"))
		})
	})
	t.Run("IOAMOfEachLeaf", func(t *testing.T) {
		run := probe(t, "ioam", lspTree, "--ping -W 2s").sound()
		var got []string
		for _, r := range run.results {
			got = append(got, fmt.Sprint(r.GetFrom(), " ", r.GetIoam()))
		}
		slices.Sort(got)
		if want := []string{"10.0.1.2 IOAM_ANSWERED", "10.0.2.2 IOAM_ANSWERED", "10.0.3.2 IOAM_UNSUPPORTED"}; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
	t.Run("Trace", func(t *testing.T) {
		run := probe(t, "trace", lspTree, "-W 2s").sound()
		if !slices.Equal(run.summary.GetEgresses(), all) {
			t.Errorf("summary %v", run.summary)
		}
	})
	t.Run("MissingLeaf", func(t *testing.T) {
		probe(t, "ping", lspTree, "-c 1 --leaves 4 -W 2s").blames("3 of 4 leaves answered")
	})
	t.Run("Tshark", func(t *testing.T) {
		lab.Check(t, capture.Stop())
		out, err := lab.Output(exec.Command("tshark", "-r", pcap, "-o", "udp.check_checksum:false", "-T", "fields",
			"-e", "mpls_echo.msg_type", "-e", "_ws.malformed", "-e", "_ws.expert.message"))
		lab.Check(t, err)
		// It may remark on what RFC 8029 demands: the TTL, and the unnumbered all-routers mapping.
		good := regexp.MustCompile(`(?m)^[12]\t\t("Time To Live" only 1(,Unknown Address Type \(2\))?)?$`).FindAllString(out, -1)
		if len(good) != strings.Count(out, "\n") || len(good) < packets {
			t.Errorf("want at least %d echo messages, and no complaint:\n%s", packets, out)
		}
	})
}

func TestLSPPingRefusals(t *testing.T) {
	l := lab.New(t)
	node, peer := l.Host("node"), l.Host("peer")
	l.Link(node.End("eth0", "10.0.0.1/24"), peer.End("eth0", "10.0.0.2/24"))
	ctl := sidecar.Program(t, "nrpctl")
	tls := filepath.Join(node.Dir, "tls")
	file := func(name string) string { return filepath.Join(tls, name) }
	node.Run(ctl, "certs", tls, "127.0.0.1")
	set := node.Command(ctl, "user", "set", file("users"), "viewer", "--password")
	set.Stdin = strings.NewReader("just-looking\n")
	_, err := lab.Output(set)
	lab.Check(t, err)
	d := sidecar.Start(node, sidecar.Options{Args: []string{
		"--gnmi-listen", "127.0.0.1:9339", "--gnmi-cert", file("server.crt"), "--gnmi-key", file("server.key"), "--gnmi-users", file("users"),
	}})
	refused := func(cmd *exec.Cmd, status int, want string) {
		t.Helper()
		_, err := lab.Output(cmd)
		if exit, _ := errors.AsType[*exec.ExitError](err); exit == nil || exit.ExitCode() != status || !strings.Contains(err.Error(), want) {
			t.Errorf("want status %d and %q, got %v", status, want, err)
		}
	}
	viewer := node.Command(ctl, strings.Fields("ping"+lspToBranch+"--target 127.0.0.1 --username viewer --ca "+file("ca.crt"))...)
	viewer.Env = append(viewer.Environ(), "NRPCTL_PASSWORD=just-looking")
	refused(viewer, 1, "read-only")

	// The peer runs a daemon too, which answers nothing until it is told to.
	sidecar.Start(peer, sidecar.Options{Config: "lsp-ping: {allowed-sources: [10.0.0.0/24]}"})
	for _, c := range []struct {
		command string
		status  int
		want    string
	}{
		{"ping -c 1 -W 200ms" + lspToBranch, 1, "1 of 1 requests got no reply"},
		{"ping", 2, "give a FEC"},
		{"ping lpd 192.0.2.1", 2, "the kind is none of"},
		{"ping --labels 16", 2, "labels need a next hop"},
		{"ping --count 0" + lspToBranch, 2, "above zero"},
		{"trace --ttl 256" + lspToBranch, 2, "TTL 256 is not from 1 to 255"},
		{"ioam --namespace 65536" + lspToBranch, 2, "above 65535"},
		{"ping 192.0.2.1", 1, "without FRR"},
		{"ping --labels 16 --next-hop 192.0.2.1", 1, "no route to next hop"},
		{"ping --source 192.0.2.1" + lspToBranch, 1, "not an address of this node"},
		{"ping --size 1500" + lspToBranch, 1, "1504 bytes with its labels does not fit this node's eth0"},
	} {
		refused(d.Command(strings.Fields(c.command)...), c.status, c.want)
	}
}

func TestManualsResponder(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	page := readManual(t, "lsp-ping.md")
	node, peer := l.Host("node"), l.Host("peer")
	l.Link(node.End("eth0", "192.0.2.1/24"), peer.End("eth0", "192.0.2.2/24"))
	d, responder := sidecar.Start(node, sidecar.Options{}), sidecar.Start(peer, sidecar.Options{Config: page.example(0)})
	const toPeer = " --labels 3 --next-hop 192.0.2.2"
	probeLSP(t, d, "ping bgp 198.51.100.0/24 -c 1"+toPeer).want("192.0.2.2 3").sound()
	awaitShown(responder, "show lsp-ping", `(?s)tv 300 mldp .*\nanswered 1 `)

	responder.Apply(page.example(1))
	plan := probeLSP(t, d, "ioam --ping -n 7"+toPeer).sound().summary.GetPlans()[0]
	if plan.GetEdgeToEdge().GetFields().GetBits() != 0xa000 {
		t.Errorf("plan %v, want edge-to-edge with the page's fields", plan)
	}
}
