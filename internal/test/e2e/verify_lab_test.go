//go:build kernel

package e2e

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/line"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

// verifyLab is a row of four routers, each with the interfaces west and east:
//
//	ce1 -- pe1 -- p1 -- p2 -- pe2 -- ce2
//
// Line gold carries both families to prefixes behind ce2. No route leads to them but the tail's.
type verifyLab struct {
	t         *testing.T
	nodes     map[string]*lab.Node
	daemons   map[string]*sidecar.Daemon
	inventory string
}

const verifyCreate = "line create gold --from pe1 --to pe2 --bandwidth 10M --steer 2001:db8:c::/64 --steer 198.51.100.0/24"

// verifyWatch counts the IP packets that reach the customer, but for those of neighbor discovery and MLD.
const verifyWatch = `table inet watch { chain c { type filter hook prerouting priority -500;
	icmpv6 type 130-143 accept; iifname lo accept; meta l4proto udp counter accept; counter; }; }`

func newVerifyLab(t *testing.T) *verifyLab {
	l := lab.New(t)
	v := &verifyLab{t: t, nodes: map[string]*lab.Node{}, daemons: map[string]*sidecar.Daemon{}}
	row := []*lab.Node{l.Host("ce1"), l.Router("pe1"), l.Router("p1"), l.Router("p2"), l.Router("pe2"), l.Host("ce2")}
	for i, n := range row {
		v.nodes[n.Name] = n
		if i > 0 {
			linkEastward(row[i-1], n, i)
		}
	}
	v.sh("ce1", "ip address add 203.0.113.2/24 dev east; ip route add default via 203.0.113.1; ip route add default via 2001:db8:1::2")
	v.sh("pe1", "ip address add 203.0.113.1/24 dev west; ip link set east mtu 1700")
	v.sh("p1", "ip link set west mtu 1700; ip link set east mtu 1700")
	v.sh("p2", "ip link set west mtu 1700; ip link set east mtu 1700")
	v.sh("pe2", "ip address add 192.0.2.1/30 dev east; ip link set west mtu 1700; "+verifyRoutes)
	v.sh("ce2", "ip address add 192.0.2.2/30 dev west; ip address add 198.51.100.2/32 dev lo; ip address add 2001:db8:c::2/128 dev lo; "+
		"ip route add default via 192.0.2.1; ip route add default via 2001:db8:5::1; nft '"+verifyWatch+"'")
	inventory := "nodes:\n"
	for i := 1; i <= 4; i++ {
		n := row[i]
		n.Sysctl("net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.west.rp_filter=0")
		n.IP("address add fc00:0:%d::1/128 dev lo", i)
		var links []string
		if i > 1 {
			links = append(links, "{name: west, capacity: 1G}")
			n.IP("route add fc00:0:1::/48 via 2001:db8:%d::1", i)
		}
		if i < 4 {
			links = append(links, "{name: east, capacity: 1G}")
		}
		v.daemons[n.Name] = sidecar.Start(n, sidecar.Options{
			Config: fmt.Sprintf("srv6: {prefix: \"fc00:0:%d::/48\", source-address: \"fc00:0:%[1]d::1\"}\nlinks: [%s]\n", i, strings.Join(links, ", ")),
		})
		inventory += fmt.Sprintf("  - {name: %s, run-dir: %q}\n", n.Name, v.daemons[n.Name].RunDir)
	}
	v.inventory = row[0].WriteFile("inventory.yaml", inventory)
	v.restore()
	return v
}

const verifyRoutes = "ip route replace 198.51.100.0/24 via 192.0.2.2; ip route replace 2001:db8:c::/64 via 2001:db8:5::2"

func (v *verifyLab) sh(node, script string) string {
	v.t.Helper()
	return v.nodes[node].Run("sh", "-ec", script)
}

func (v *verifyLab) operate(words string) (output string, status int) {
	cmd := v.daemons["pe1"].Node.Command(sidecar.Program(v.t, "nrpctl"), append(strings.Fields(words), "--inventory", v.inventory)...)
	printed, _ := cmd.Output()
	return string(printed), cmd.ProcessState.ExitCode()
}

// restore makes the line whole, and waits until it carries both families.
func (v *verifyLab) restore() {
	lab.Eventually(v.t, "line gold", func() error {
		if output, status := v.operate(verifyCreate); status != 0 {
			return fmt.Errorf("status %d: %s", status, output)
		}
		return nil
	})
	v.awaitTraffic()
}

func (v *verifyLab) awaitTraffic() {
	for _, flow := range v.flows(1e6) {
		traffic.Await(flow)
	}
}

// flows are of the largest packets that the customer's links carry.
func (v *verifyLab) flows(rate float64) (flows []traffic.Flow) {
	for _, to := range []string{"2001:db8:c::2", "198.51.100.2"} {
		flows = append(flows, traffic.Flow{From: v.nodes["ce1"], To: v.nodes["ce2"], Destination: netip.MustParseAddr(to), Size: 1500, Rate: rate})
	}
	return flows
}

func (v *verifyLab) loses(rate float64) (lost bool) {
	for _, r := range traffic.Run(150*time.Millisecond, v.flows(rate)...) {
		if r.Sent == 0 {
			v.t.Fatal("the customer sent nothing")
		}
		lost = lost || r.Lost() > 0
	}
	return lost
}

// received counts what has reached the customer.
func (v *verifyLab) received() (udp, other int) {
	counts := regexp.MustCompile(`packets (\d+)`).FindAllStringSubmatch(v.sh("ce2", "nft list table inet watch"), -1)
	udp, _ = strconv.Atoi(counts[0][1])
	other, _ = strconv.Atoi(counts[1][1])
	return udp, other
}

func (v *verifyLab) verify(flags string) (report line.Report, status int) {
	output, status := v.operate("line verify gold --json " + flags)
	lab.JSON(v.t, output, &report)
	return report, status
}
