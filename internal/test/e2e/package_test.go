//go:build package

package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

// machine is a throwaway Debian system, in which the package is installed. It
// is a router of a line each way, and another nrpd, in a lab, is the other:
//
//	ce1 -- machine -- peer -- ce2
type machine struct {
	t       *testing.T
	systemd bool
}

func (m machine) sh(format string, args ...any) string {
	m.t.Helper()
	out, err := lab.Output(exec.Command("bash", "-eo", "pipefail", "-c", fmt.Sprintf(format, args...)))
	lab.Check(m.t, err)
	return out
}

func (m machine) await(command string) {
	m.t.Helper()
	lab.Eventually(m.t, command, func() error {
		_, err := lab.Output(exec.Command("sh", "-c", command))
		return err
	})
}

// footprint is what nrpd can add to the kernel. Its raw ICMP sockets are left
// out: they only send.
func (m machine) footprint() string {
	m.t.Helper()
	return m.sh(`ip -br link | cut -d' ' -f1; ip -6 route show table all; ip -4 route show table all; ip -6 rule
		tc qdisc | cut -d' ' -f1-5; ss -Hltuw0 | awk '$5 !~ /:ipproto-(1|58)$/ {print $1, $5}' | sort`)
}

// startDaemon does by hand what systemd would have done.
func (m machine) startDaemon() {
	m.t.Helper()
	if !m.systemd {
		m.sh(`start-stop-daemon --stop --oknodo --exec /usr/sbin/nrpd --retry 60
			setsid --fork /usr/sbin/nrpd >>/run/nrpd.log 2>&1`)
	}
	m.await("nrpctl status --exit-code")
}

func (m machine) pid() string { return strings.TrimSpace(m.sh("pidof /usr/sbin/nrpd")) }

const packagedRouter = `
nrps: [{id: 1}]
links:
  - {name: west, capacity: 1G, partitions: [{nrp: 1, bandwidth: 100M}]}
  - {name: east, capacity: 1G, partitions: [{nrp: 1, bandwidth: 100M}]}
srv6:
  %[1]s
  source-address: "fc00:0:%[2]d::1"
  sids:
    - {name: east, address: "fc00:0:%[2]d:fe0e::", nrp: 1, flavors: [usd], adjacencies: [{interface: east, next-hop: "2001:db8:%[3]d::2"}]}
    - {name: west, address: "fc00:0:%[2]d:fe0a::", nrp: 1, flavors: [usd], adjacencies: [{interface: west, next-hop: "2001:db8:%[2]d::1"}]}
policies:
  - {color: 1, endpoint: "fc00::", steer: ["%[4]s/128"], candidate-paths: [{discriminator: 1, segment-lists: [{id: 1, segments: [%[5]s]}]}]}
`

// These need the unit's remaining privileges and address families.
const packagedServices = `
system: {router-id: 192.0.2.1}
bgp: {asn: 65001, listen-addresses: ["2001:db8:2::1"], neighbors: [{address: "2001:db8:2::2", asn: 65001, passive: true}]}
lsp-ping: {enabled: true, allowed-sources: [192.0.2.0/24]}
`

const peerServices = `
system: {router-id: 192.0.2.2}
bgp: {asn: 65001, neighbors: [{address: "2001:db8:2::1", asn: 65001, connect-retry: 2}]}
`

func TestPackageLifecycle(t *testing.T) {
	deb, lastDeb := os.Getenv("NRPD_DEB"), os.Getenv("NRPD_LAST_DEB")
	if !lab.Throwaway() || deb == "" || lastDeb == "" {
		t.Fatal("this test installs packages, so it runs only under make test-package")
	}
	_, err := os.Stat("/run/systemd/system")
	m := machine{t: t, systemd: err == nil}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(m.sh("journalctl --no-pager -n 40 -u nrpd || true; tail -n 40 /run/nrpd.log || true"))
		}
	})
	flows := m.wire()
	m.startFRR()
	untouched := m.footprint()

	t.Log("install")
	m.sh("apt-get install -y %s", deb)
	m.startDaemon()
	if now := m.footprint(); now != untouched {
		t.Errorf("a fresh install changed the kernel from\n%s\nto\n%s", untouched, now)
	}
	m.checkInstalled(deb)

	t.Log("install the last release instead")
	m.sh("apt-get purge -y nrpd; apt-get install -y %s", lastDeb)
	m.startDaemon()
	m.checkVersion(lastDeb)

	t.Log("configure")
	config := fmt.Sprintf(packagedRouter, "locator: slices", 1, 2, flows[0].Destination, `"fc00:0:1:fe0e::", "fc00:0:2:fe0e::"`) + packagedServices
	lab.Check(t, os.WriteFile("/etc/nrpd/nrpd.yaml", []byte(config), 0))
	if m.systemd {
		m.sh("systemctl reload nrpd")
	} else {
		m.sh("kill -HUP %s", m.pid())
	}
	m.await("nrpctl show sid west && nrpctl status --exit-code && ss -Hltn | grep :179")
	var streams []*traffic.Stream
	for _, flow := range flows {
		traffic.Await(flow)
		streams = append(streams, traffic.Start(flow))
	}

	t.Log("upgrade")
	before := m.pid()
	m.sh("apt-get install -y %s", deb)
	m.startDaemon()
	if m.pid() == before {
		t.Error("the old daemon is still running")
	}
	m.checkInstalled(deb)
	if m.systemd {
		t.Log("crash")
		before = m.pid()
		m.sh("kill -KILL %s", before)
		m.await("nrpctl status --exit-code")
		t.Log("TLS")
		m.serveTLS()
	}
	for _, stream := range streams {
		stream.Flowing()
		r := stream.Stop()
		if r.Lost() != 0 {
			t.Errorf("lost %d of %d packets", r.Lost(), r.Sent)
		}
	}
	if kept := m.sh("cat /etc/nrpd/nrpd.yaml"); kept != config {
		t.Errorf("the upgrade left this configuration:\n%s", kept)
	}

	t.Log("remove")
	m.sh("apt-get remove -y nrpd")
	if now := m.footprint(); now != untouched {
		t.Errorf("the kernel had\n%s\nand after removal has\n%s", untouched, now)
	}
	m.sh("test -s /etc/nrpd/nrpd.yaml; ls /var/lib/nrpd/*")

	t.Log("purge")
	m.sh("apt-get purge -y nrpd")
	if left := m.sh(`getent group nrpd || true
		find /etc /var/lib /run /usr/bin /usr/sbin /usr/share/doc /usr/lib/systemd -xdev -name '*nrp[dc]*' \
			! -path '/run/netns/*' ! -path '/run/guest/*' ! -name nrpd-throwaway ! -name nrpd.log ! -path '/run/systemd/*'`); left != "" {
		t.Errorf("purge left:\n%s", left)
	}
}

func (m machine) checkInstalled(deb string) {
	m.checkVersion(deb)
	if m.systemd {
		m.checkConfinement()
	}
}

// checkVersion wants both programs, and the running daemon, to be a package's.
func (m machine) checkVersion(deb string) {
	version := strings.TrimSpace(m.sh("dpkg-deb --field %s Version", deb))
	for _, program := range []string{"nrpd", "nrpctl"} {
		if got := m.sh("%s --version", program); !strings.HasSuffix(got, " "+version+"\n") {
			m.t.Errorf("package %s holds %s", version, got)
		}
	}
	if status := m.sh("nrpctl status"); !strings.Contains(status, " "+version+", running since") {
		m.t.Errorf("package %s runs as\n%s", version, status)
	}
}

// wire makes the network, and returns a flow in each direction.
func (m machine) wire() []traffic.Flow {
	l := lab.New(m.t)
	ce1, peer, ce2 := l.Host("ce1"), l.Router("peer"), l.Host("ce2")
	linkEastward(peer, ce2, 3)
	m.sh(`sysctl -q net.ipv6.conf.all.forwarding=1 net.ipv6.conf.all.seg6_enabled=1
		ip link add west up type veth peer name east netns %s
		ip link add east up type veth peer name west netns %s
		sysctl -q net.ipv6.conf.east.seg6_enabled=1
		ip address add 2001:db8:1::2/64 dev west nodad
		ip address add 2001:db8:2::1/64 dev east nodad`, ce1.Namespace, peer.Namespace)
	ce1.Up("east")
	ce1.IP("address add 2001:db8:1::1/64 dev east nodad\nroute add default via 2001:db8:1::2")
	peer.AcceptSRH("west")
	peer.Up("west")
	peer.IP("address add 2001:db8:2::2/64 dev west nodad")
	ce2.IP("route add default via 2001:db8:3::1")
	m.await(`[ "$(ip -6 address show scope link -tentative | grep -c inet6)" = 2 ]`)

	east := traffic.Flow{From: ce1, To: ce2, Destination: netip.MustParseAddr("2001:db8:3::2"), Size: 125, Rate: 50e3}
	west := east
	west.From = ce2
	west.To = ce1
	west.Destination = netip.MustParseAddr("2001:db8:1::1")
	sidecar.Start(peer, sidecar.Options{
		Config: fmt.Sprintf(packagedRouter, `prefix: "fc00:0:2::/48"`, 2, 3, west.Destination, `"fc00:0:2:fe0a::", "fc00:0:1:fe0a::"`) + peerServices,
	})
	return []traffic.Flow{east, west}
}

// startFRR starts Debian's FRR the way that its package does.
func (m machine) startFRR() {
	m.sh("echo '%s' >>/etc/frr/frr.conf", chainLocator("fc00:0:1::/48"))
	if m.systemd {
		m.sh("systemctl restart frr")
	} else {
		m.sh("/usr/lib/frr/frrinit.sh start >/run/frr.log 2>&1")
	}
	m.await("vtysh -c 'show segment-routing srv6 locator' | grep slices")
}

// serveTLS follows the manual, and then takes the operator's own files away again.
func (m machine) serveTLS() {
	m.sh(`flags=$(nrpctl certs /etc/nrpd/tls pe1.example.net 192.0.2.1 | sed -n 2p)
		sed -i "s|^NRPD_FLAGS=.*|NRPD_FLAGS=\"$flags\"|" /etc/default/nrpd
		systemctl restart nrpd
		cd /etc/nrpd/tls
		nrpctl --target localhost --ca ca.crt --cert admin.crt --key admin.key status
		rm -r /etc/nrpd/tls`)
}

// checkConfinement asks the kernel, not systemd, what the daemon may do.
func (m machine) checkConfinement() {
	m.sh("systemctl is-active nrpd; systemctl is-enabled nrpd")
	m.await(`[ "$(systemctl show --value -p WatchdogTimestampMonotonic nrpd)" -gt 0 ]`)
	facts := m.sh("cat /proc/%s/{status,mounts}", m.pid())
	for _, want := range []string{`CapBnd:\s+000000c000203402`, `NoNewPrivs:\s+1`, `Seccomp:\s+2`, `(?m)^\S+ / \S+ ro,`} {
		if !regexp.MustCompile(want).MatchString(facts) {
			m.t.Errorf("nothing matches %s in:\n%s", want, facts)
		}
	}
}
