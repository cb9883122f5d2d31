//go:build kernel

package e2e

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

func TestLineFollowsItsMTU(t *testing.T) {
	l := startLineLab(t)
	setMTU := func(a, b string, mtu int) {
		l.Router(a).IP("link set to-%s mtu %d", b, mtu)
		l.Router(b).IP("link set to-%s mtu %d", a, mtu)
	}
	awaitLearned := func(mtu int) {
		t.Helper()
		lab.Eventually(t, "the headend's MTU", func() error {
			if got := l.Router("pe1").Run("ip", "route", "show", "198.51.100.0/24", "proto", "redirect"); !strings.Contains(got, fmt.Sprint("mtu ", mtu)) {
				return errors.New(got)
			}
			return nil
		})
		lab.Eventually(t, "the policy's state", func() error {
			if got := l.Router("pe1").Daemon.Ctl("show", "policies", "--json"); !strings.Contains(got, fmt.Sprintf(`"mtu": %d`, mtu)) {
				return errors.New(got)
			}
			return nil
		})
	}

	// Only the far end of the link is narrow at first.
	l.Router("p2").IP("link set to-p1 mtu 1500")
	create := lineGold + "--steer 198.51.100.0/24 --return-steer 203.0.113.0/24 --bandwidth 90M --via p1"
	l.await(create+" --dry-run", "for 1500, the MTU of p2/to-p1 must be 1596")
	setMTU("p1", "p2", 1500)
	l.run(0, create, "MTU     1404", "note: line gold carries packets of only 1404 bytes")
	l.run(0, "line show gold --interval 10ms", "MTU: 1404")

	// Each family finds a link that has become narrower.
	for i, far := range []netip.Addr{figure1.Far1, figure1.Far4} {
		setMTU("p1", "p2", 1500-50*i)
		traffic.TCP(l.CE1, l.CE2, far, 1<<20)
		awaitLearned(1404 - 50*i)
	}

	// The last link carries bare packets. IPv4 that may be fragmented draws no error for the sender.
	setMTU("p2", "pe2", 1300)
	lab.Eventually(t, "a ping in fragments", func() error {
		_, err := l.CE1.Try("ping", "-c1", "-W1", "-M", "dont", "-s", "1300", figure1.Far4.String())
		return err
	})
	awaitLearned(1300)

	// The headend keeps what it has learned for a while, and show says so.
	setMTU("p2", "pe2", figure1.MTU)
	l.await("line show gold --json --interval 10ms", `"mtu": 1300`)

	l.run(0, "line move gold --via p3", "MTU     1604")
	awaitLearned(1604)
}
