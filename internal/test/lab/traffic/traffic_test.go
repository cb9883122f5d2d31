//go:build kernel

package traffic_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

// The kernel's own count of drops is the check on ours.
func TestLossAndDelayAreThoseOfTheQueue(t *testing.T) {
	l := lab.New(t)
	a, b := l.Host("a"), l.Host("b")
	l.Link(a.End("eth0", "192.0.2.1/24"), b.End("eth0", "192.0.2.2/24"))
	a.Sysctl("net.ipv6.conf.eth0.disable_ipv6=1")
	flow := traffic.Flow{From: a, To: b, Destination: netip.MustParseAddr("192.0.2.2"), Rate: 4e6, Size: 986, Overhead: 14}
	traffic.Await(flow)
	r := traffic.Run(200*time.Millisecond, flow)[0]
	if r.Sent == 0 || r.Lost() != 0 {
		t.Errorf("over a free link: %+v", r)
	}

	// Ten frames wait 80 ms at this rate.
	a.TC(`qdisc add dev eth0 root handle 1: htb default 1
		class add dev eth0 parent 1: classid 1:1 htb rate 1mbit
		qdisc add dev eth0 parent 1:1 handle 2: bfifo limit 10000`)
	r = traffic.Run(time.Second, flow)[0]
	var queues []struct{ Drops uint64 }
	lab.JSON(t, a.Run("tc", "-j", "-s", "qdisc", "show", "dev", "eth0", "parent", "1:1"), &queues)
	if dropped := queues[len(queues)-1].Drops; dropped == 0 || r.Lost() != dropped {
		t.Errorf("%d packets are said to be lost, and the queue dropped %d", r.Lost(), dropped)
	}
	if r.P99Delay < 70*time.Millisecond || r.Delivered > 1.1e6 || r.Offered <= r.Delivered {
		t.Errorf("through a full queue: %+v", r)
	}
}
