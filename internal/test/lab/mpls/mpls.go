// Package mpls builds a chain of four FRR routers that switch MPLS, each with its nrpd.
// It needs a kernel with mpls_router and mpls_iptunnel loaded.
//
//	r1 ── 10.0.1.0/24 ── r2 ── 10.0.2.0/24 ── r3 ── 10.0.3.0/24 ── r4
//	                      └─── 10.0.9.0/24 ───┘ (IS-IS only)
//
// Router N has 192.0.2.N and 2001:db8::N. Its prefix SIDs are 1600N in OSPF, and 2000N and 2010N
// in IS-IS. The penultimate hop pops them, except for two in IS-IS: r2 pops 20002 itself, and 20004
// becomes explicit null. The link from r3 to r4 has an MTU of 1400.
package mpls

import (
	"fmt"
	"io"
	"strings"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

// Router is one router of the chain.
type Router struct {
	*lab.Node
	FRR    *lab.FRR
	Daemon *sidecar.Daemon
}

// Chain holds the routers by their numbers, from 1.
type Chain map[int]*Router

// Responder is the configuration that every router has, without IOAM.
const Responder = `
lsp-ping:
  enabled: true
  allowed-sources: [192.0.2.0/24, "2001:db8::/64"]
`

// IOAM has the rest of each router's configuration.
var IOAM = map[int]string{
	2: `
  ioam:
    enabled: true
    namespaces:
      - id: 7
        options: [preallocated-trace, proof-of-transit]
        trace-type: [hop-limit-node-id, interface-id, timestamp-seconds, timestamp-fraction, queue-depth]
`,
	3: `
  ioam:
    enabled: true
    namespaces:
      - id: 7
        options: [preallocated-trace, direct-export]
        trace-type: [hop-limit-node-id, interface-id, timestamp-seconds, transit-delay]
`,
	4: `
  ioam:
    enabled: true
    namespaces:
      - id: 7
        role: decapsulate
        options: [preallocated-trace, edge-to-edge]
        trace-type: [hop-limit-node-id, interface-id, timestamp-seconds, timestamp-fraction]
        e2e-type: [sequence-64, timestamp-seconds]
`,
}

// Build starts the routers with OSPF, its Segment Routing and LDP, and if asked, with IS-IS.
// It does not wait for them to converge.
func Build(l *lab.Lab, isis bool) Chain {
	c := Chain{}
	for n := 1; n <= 4; n++ {
		c[n] = &Router{Node: l.Router(fmt.Sprint("r", n))}
		c[n].IP("addr add 192.0.2.%d/32 dev lo\naddr add 2001:db8::%[1]d/128 dev lo", n)
		c[n].Sysctl("net.mpls.platform_labels=30000")
	}
	links := map[int][]string{}
	link := func(from, subnet int, east, west string) {
		l.Link(c[from].End(east, fmt.Sprintf("10.0.%d.1/24", subnet)), c[from+1].End(west, fmt.Sprintf("10.0.%d.2/24", subnet)))
		links[from], links[from+1] = append(links[from], east), append(links[from+1], west)
	}
	for n := 1; n < 4; n++ {
		link(n, n, "east", "west")
	}
	link(2, 9, "east2", "west2")
	c[3].IP("link set east mtu 1400")
	c[4].IP("link set west mtu 1400")
	for n := 1; n <= 4; n++ {
		inputs := []string{"net.mpls.conf.lo.input=1"}
		for _, name := range links[n] {
			inputs = append(inputs, "net.mpls.conf."+name+".input=1")
		}
		c[n].Sysctl(inputs...)
		daemons := []string{"ospfd", "ldpd"}
		if isis {
			daemons = append(daemons, "isisd")
		}
		c[n].FRR = c[n].StartFRR(ospfAndLDP(n, links[n]), daemons...)
		// IS-IS does not start together with OSPF, because isisd 10.3 briefly holds its
		// default label blocks, which OSPF uses here.
		if isis {
			c[n].FRR.Configure(isisSR(n, links[n]))
		}
	}
	for n := 1; n <= 4; n++ {
		c[n].Daemon = sidecar.Start(c[n].Node, sidecar.Options{Config: Responder + IOAM[n], FRR: c[n].FRR})
	}
	return c
}

func ospfAndLDP(n int, links []string) string {
	var ospf, ldp string
	for _, name := range links {
		if !strings.HasSuffix(name, "2") {
			ospf += "interface " + name + "\n ip ospf area 0\n ip ospf network point-to-point\n" +
				" ip ospf hello-interval 2\n ip ospf dead-interval 120\nexit\n"
			ldp += "  interface " + name + "\n  exit\n"
		}
	}
	return ospf + fmt.Sprintf(`interface lo
 ip ospf area 0
exit
router ospf
 ospf router-id 192.0.2.%[1]d
 capability opaque
 router-info area
 segment-routing global-block 16000 16999 local-block 15000 15099
 segment-routing on
 segment-routing prefix 192.0.2.%[1]d/32 index %[1]d
exit
mpls ldp
 router-id 192.0.2.%[1]d
 discovery hello interval 2
 discovery hello holdtime 120
 address-family ipv4
  discovery transport-address 192.0.2.%[1]d
%[2]s exit-address-family
exit
`, n, ldp)
}

func isisSR(n int, links []string) string {
	config := fmt.Sprintf(`router isis core
 is-type level-2-only
 lsp-gen-interval 1
 lsp-mtu 1300
 net 49.0000.0000.0000.000%[1]d.00
 segment-routing global-block 20000 20999 local-block 21000 21099
 segment-routing on
 segment-routing prefix 192.0.2.%[1]d/32 index %[1]d %[2]s
 segment-routing prefix 2001:db8::%[1]d/128 index 10%[1]d
exit
interface lo
 ip router isis core
 ipv6 router isis core
 isis passive
exit
`, n, map[int]string{2: "no-php-flag", 4: "explicit-null"}[n])
	for _, name := range links {
		config += "interface " + name + "\n ip router isis core\n ipv6 router isis core\n isis network point-to-point\n" +
			" isis hello-interval 2\n isis hello-multiplier 60\nexit\n"
	}
	return config
}

// Await waits until r1's trace of the FEC finds no fault and has a reply from every hop.
func (c Chain) Await(fec ...string) {
	lab.Eventually(c[1].Lab.TB(), "an LSP for "+strings.Join(fec, " "), func() error {
		out, err := c[1].Daemon.TryCtl(append([]string{"trace", "--ttl", "3"}, fec...)...)
		if err == nil && strings.Contains(out, "no reply") {
			return fmt.Errorf("a hop is silent:\n%s", out)
		}
		return err
	})
}

// Show prints a trace, a discovery, and the trace of an LSP that it breaks for the moment.
func (c Chain) Show(w io.Writer) {
	c.Await("ldp", "192.0.2.4/32")
	// The FEC type "sr" would also match IS-IS, if that converged first.
	c.Await("ospf", "192.0.2.4/32")
	show := func(command string, sound bool) {
		out, err := c[1].Daemon.Command(strings.Fields(command)...).CombinedOutput()
		fmt.Fprintf(w, "\nr1# nrpctl %s\n%s", command, out)
		if (err == nil) != sound {
			c[1].Lab.TB().Fatalf("nrpctl %s: want a sound LSP: %t; got %v:\n%s", command, sound, err, out)
		}
	}
	show("trace ldp 192.0.2.4/32", true)
	show("ioam sr 192.0.2.4/32 --namespace 7", true)
	fmt.Fprintln(w, "\nr3# ip -M route del 16004")
	restore := c[3].Divert(16004, "")
	show("trace sr 192.0.2.4/32", false)
	restore()
}

// Divert gives a label another next hop without telling FRR, or with "", removes its entry.
func (r *Router) Divert(label uint32, nextHop string) (restore func()) {
	in := fmt.Sprint(label)
	route := func(args ...string) string { return r.Run("ip", append([]string{"-M", "route"}, args...)...) }
	var entry []string
	for line := range strings.Lines(route()) {
		if strings.HasPrefix(line, in+" ") {
			entry = strings.Fields(line)
		}
	}
	route("del", in)
	if nextHop != "" {
		route(strings.Fields("add " + in + " " + nextHop)...)
	}
	return func() { route(append([]string{"replace"}, entry...)...) }
}
