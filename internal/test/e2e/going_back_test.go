//go:build kernel

package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/internal/test/testkit"
)

// withSIDs is mid's configuration, with a SID for each text, such as "name: a".
func withSIDs(prefix string, sids ...string) string {
	config := fmt.Sprintf(`
nrps: [{id: 1}]
links: [{name: east, capacity: 1G, partitions: [{nrp: 1, bandwidth: 100M}]}]
srv6:
  prefix: %q
  sids:
`, prefix)
	for _, sid := range sids {
		config += fmt.Sprintf("    - {%s, nrp: 1, adjacencies: [{interface: east, next-hop: \"2001:db8:3::2\"}]}\n", sid)
	}
	return config
}

func TestRollbackGivesAddressesBack(t *testing.T) {
	const right, wrong = "fc00:0:2::/48", "fc00:0:22::/48"
	mid := newChain(t).mid
	mid.Start()
	mid.Apply(withSIDs(right, "name: b"))
	mid.Apply(withSIDs(right, "name: b", "name: a"))
	a, b := mid.SID("a").Address, mid.SID("b").Address

	// The configuration comes back by hand, but too late for a's address.
	mid.Apply(withSIDs(wrong, "name: b", "name: a"))
	mid.Apply(withSIDs(right, "name: b", "name: a", fmt.Sprintf("name: squatter, address: %q", a)))
	mid.Apply(withSIDs(right, "name: b", "name: a"))
	moved := mid.SID("a").Address
	if moved == a {
		t.Fatalf("SID a has kept %s, so the rollback would show nothing", a)
	}
	mid.Restart()
	mid.Ctl("rollback", "2")
	gotA, gotB := mid.AwaitSID("a", true).Address, mid.AwaitSID("b", true).Address
	if gotA != a || gotB != b {
		t.Errorf("the SIDs are %s and %s, want %s and %s", gotA, gotB, a, b)
	}
	mid.Ctl("rollback", "5")
	if got := mid.SID("a").Address; got != moved {
		t.Errorf("after undoing the rollback, SID a is %s, want %s", got, moved)
	}
}

func TestRollbackRestoresSteeringBesideAnothersRoute(t *testing.T) {
	c := startChain(t, "install-via: netlink")
	steering := func(prefixes string) string {
		return hopConfig(1, `prefix: "fc00:0:1::/48"`, `address: "fc00:0:1:1::"`) +
			`policies: [{color: 1, endpoint: "fc00:0:3::1", drop-upon-invalid: true, steer: [` + prefixes + "]}]\n"
	}
	c.head.Apply(steering(`"2001:db8:77::/64"`))
	c.head.Ctl("apply", "--confirm=1h", c.head.Node.WriteFile("risky.yaml", steering(`"2001:db8:99::/64"`)))
	c.head.Node.IP("route add 2001:db8:77::/64 dev east metric 1")
	c.head.Ctl("rollback")
	if routes := c.head.Node.Run("ip", "-6", "route", "show", "table", "all", "2001:db8:99::/64"); routes != "" {
		t.Errorf("the mistake is still in force: %s", routes)
	}
}

func TestLateRefusalLeavesForwardingAlone(t *testing.T) {
	c := startChain(t, "install-via: netlink")
	taken := lab.In(c.mid.Node, func() (net.PacketConn, error) { return net.ListenPacket("udp", ":3503") })
	defer taken.Close()
	// Taking the SID out and putting it back would reset its counters.
	sent := c.losesNothing(func(*traffic.Stream) {
		file := c.mid.Node.WriteFile("refused.yaml", withSIDs("fc00:0:22::/48", "name: other")+"lsp-ping: {enabled: true}\n")
		_, err := c.mid.TryCtl("apply", "--force", file)
		wantFailure(t, err, "lsp-ping")
	})
	if counted := c.mid.SID("line").Counters.InPackets; counted < sent {
		t.Errorf("the SID has counted %d packets of %d", counted, sent)
	}
}

// asUnknownRelease returns a folder of sockets at which zebra calls itself 99.1.
func asUnknownRelease(t *testing.T, frr *lab.FRR) string {
	dir := testkit.SocketDir(t)
	lab.Check(t, os.Symlink(filepath.Join(frr.Dir, "zserv.api"), filepath.Join(dir, "zserv.api")))
	listener, err := net.Listen("unix", filepath.Join(dir, "zebra.vty"))
	lab.Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	banner := []byte("FRRouting " + lab.FRRRelease(t))
	relay := func(client net.Conn) {
		defer client.Close()
		zebra, err := net.Dial("unix", filepath.Join(frr.Dir, "zebra.vty"))
		if err != nil {
			return
		}
		go func() {
			_, _ = io.Copy(zebra, client)
			_ = zebra.Close()
		}()
		// An answer is text, three NULs and a status.
		in := bufio.NewReader(zebra)
		end := make([]byte, 3)
		for text, err := in.ReadBytes(0); err == nil; text, err = in.ReadBytes(0) {
			if _, err := io.ReadFull(in, end); err == nil {
				_, _ = client.Write(append(bytes.Replace(text, banner, []byte("FRRouting 99.1"), 1), end...))
			}
		}
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go relay(client)
		}
	}()
	return dir
}

func TestUnknownFRRReleaseKeepsSIDsThroughAReboot(t *testing.T) {
	c := startChain(t, "install-via: zebra")
	sid := c.mid.SID("line").Address
	lab.Check(t, c.mid.Stop())
	c.mid.Node.Run(sidecar.Program(t, "nrpd"), "cleanup")
	c.mid.Args = append(c.mid.Args, "--frr-dir", asUnknownRelease(t, c.frr))
	c.mid.Start()
	c.mid.AwaitSID("line", true)
	traffic.Await(c.flow())
	if status := c.mid.Ctl("status"); !strings.Contains(status, "99.1") || !strings.Contains(status, "--frr-release") {
		t.Errorf("the status is\n%s", status)
	}
	c.losesNothing(func(*traffic.Stream) { c.mid.Restart() })

	c.mid.Args = append(c.mid.Args, "--frr-release", lab.FRRRelease(t))
	c.mid.Restart()
	lab.Until(t, "zebra to take the route over", func() bool {
		return c.mid.Node.Run("ip", "-6", "route", "show", sid.String(), "proto", "194") != ""
	})
	c.mid.AwaitHealthy()
}
