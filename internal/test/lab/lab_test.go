//go:build kernel

package lab_test

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
)

func TestFRRRoutesBetweenHosts(t *testing.T) {
	l := lab.New(t)
	a, r, b := l.Host("a"), l.Router("r"), l.Host("b")
	l.Link(a.End("eth0", "2001:db8:a::2/64"), r.End("to-a", "2001:db8:a::1/64"))
	l.Link(b.End("eth0", "2001:db8:b::2/64"), r.End("to-b", "2001:db8:b::1/64"))
	a.IP("route add default via 2001:db8:a::1")
	b.IP("address add 2001:db8:c::1/128 dev lo")
	frr := r.StartFRR("ipv6 route 2001:db8:c::/64 2001:db8:b::2", "staticd")
	routed := func() bool { return r.Run("ip", "-6", "route", "show", "2001:db8:c::/64") != "" }
	lab.Until(t, "FRR's route", routed)
	frr.Stop()
	if routed() {
		t.Fatal("the route outlived zebra")
	}
	frr.Start()
	lab.Until(t, "FRR's route after a restart", routed)
	if got, want := frr.Vtysh("show version"), "FRRouting "+lab.FRRRelease(t); !strings.HasPrefix(got, want) {
		t.Errorf("show version gave %q, want %q first", got, want)
	}

	server := lab.In(b, func() (net.PacketConn, error) { return net.ListenPacket("udp", "[2001:db8:c::1]:7") })
	defer server.Close()
	client := lab.In(a, func() (net.Conn, error) { return net.Dial("udp", "[2001:db8:c::1]:7") })
	defer client.Close()
	_, err := client.Write([]byte("hello"))
	lab.Check(t, err)
	lab.Check(t, server.SetDeadline(time.Now().Add(lab.Patience)))
	_, _, err = server.ReadFrom(make([]byte, 16))
	lab.Check(t, err)
}

// TestMain doubles as a program that holds a lab until it is signalled.
func TestMain(m *testing.M) {
	if os.Getenv("LAB_HOLD") != "" {
		lab.Main(func(t lab.TB) {
			n := lab.New(t).Host("a")
			sleeper := n.Start("sh", "-c", "echo ready; exec sleep 600")
			lab.Until(t, "the sleeper", func() bool { return sleeper.Log() != "" })
			fmt.Printf("%s %s /proc/%d/ns/net\n", n.Path(), n.Dir, sleeper.PID())
			_ = sleeper.Wait()
			t.Fatalf("the sleeper ended")
		})
	}
	m.Run()
}

func TestNothingOutlivesItsOwner(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			owner := exec.Command(os.Args[0])
			owner.Env = append(os.Environ(), "LAB_HOLD=1")
			out, err := owner.StdoutPipe()
			lab.Check(t, err)
			lab.Check(t, owner.Start())
			line, err := bufio.NewReader(out).ReadString('\n')
			lab.Check(t, err)
			for _, path := range strings.Fields(line) {
				_, err := os.Stat(path)
				lab.Check(t, err)
			}
			lab.Check(t, owner.Process.Signal(signal))
			if owner.Wait() == nil {
				t.Error("the owner reported success")
			}
			for _, path := range strings.Fields(line) {
				lab.Until(t, path+" to go", func() bool {
					_, err := os.Stat(path)
					return err != nil
				})
			}
		})
	}
}
