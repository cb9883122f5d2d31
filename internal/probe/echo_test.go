//go:build kernel

package probe

import (
	"context"
	"errors"
	"net/netip"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
)

func TestDeadNeighborSilencesNoOtherPath(t *testing.T) {
	l := lab.New(t)
	r := l.Router("r")
	l.Link(r.End("eth0", "2001:db8::1/64"), l.Router("live").End("eth0", "2001:db8::2/64"))
	r.Sysctl("net.ipv6.neigh.eth0.retrans_time_ms=600000") // requests wait for the whole test
	var p Prober
	lab.Check(t, r.Do(p.open))
	defer p.Close()
	to := func(neighbor string) Path {
		return Path{Source: addr("2001:db8::1"), Segments: []netip.Addr{addr(neighbor)}}
	}

	unheeded, cancel := context.WithCancel(t.Context())
	cancel()
	for i := range 2000 {
		if _, err := p.echo(unheeded, to([]string{"2001:db8::3", "2001:db8::4", "2001:db8::5"}[i%3])); !errors.Is(err, context.Canceled) {
			t.Fatalf("request %d to a dead neighbor: %v", i, err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), lab.Patience)
	defer cancel()
	_, err := p.echo(ctx, to("2001:db8::2"))
	lab.Check(t, err)
}
