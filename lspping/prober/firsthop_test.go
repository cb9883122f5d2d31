package prober

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/internal/kernel"
	"github.com/nrpd/nrpd/lspping/internal/lsptest"
)

// ldpOnly binds 192.0.2.N to label N for a few N, and has a BGP route for 192.0.2.9.
type ldpOnly struct{}

func (ldpOnly) Labels(_ context.Context, protocol echo.Protocol) (labels frrbridge.Labels, _ error) {
	if protocol == echo.ProtocolLDP {
		labels.Prefixes = map[netip.Prefix]frrbridge.Binding{}
		for _, n := range []int{1, 20, 21, 22} {
			labels.Prefixes[netip.PrefixFrom(node(n), 32)] = frrbridge.Binding{Label: echo.Label(n), Egress: n == 1}
		}
	}
	return labels, nil
}

func (ldpOnly) LabelledRoute(_ context.Context, prefix netip.Prefix) ([]frrbridge.LabelledHop, error) {
	if prefix.Addr() != node(9) {
		return nil, nil
	}
	return []frrbridge.LabelledHop{{Interface: 2, Gateway: node(2), Labels: []echo.Label{30, 90}}}, nil
}

func TestLookUpFirstHops(t *testing.T) {
	east := &kernel.Link{Index: 2, Name: "east"}
	state := &kernel.State{Links: map[int]*kernel.Link{2: east}, Labels: map[echo.Label]kernel.Route{
		20: {NextHops: []kernel.NextHop{{Link: east, Gateway: node(2), Labels: []echo.Label{30}}, {Link: east, Gateway: node(3)}}},
		21: {NextHops: []kernel.NextHop{{Link: east, Gateway: node(2), Labels: slices.Repeat([]echo.Label{30}, 17)}}},
	}}
	for _, c := range []struct {
		fec     string
		nextHop netip.Addr
		want    string
	}{
		{fec: "generic 192.0.2.20", want: "ldp 192.0.2.20/32: [30]>192.0.2.2 []>192.0.2.3"},
		{"ldp 192.0.2.20", node(3), "ldp 192.0.2.20/32: []>192.0.2.3"},
		{"ldp 192.0.2.20", node(4), "no path through that next hop"},
		{fec: "bgp 192.0.2.9", want: "bgp 192.0.2.9/32: [30 90]>192.0.2.2"},
		{fec: "ldp 192.0.2.1", want: "this node is the egress"},
		{fec: "ospf 192.0.2.20", want: "FRR has no label binding"},
		{fec: "ldp 192.0.2.22", want: "no labeled route"},
		{fec: "ldp 192.0.2.21", want: "takes 17 labels, and the limit is 16"},
	} {
		request := Request{FECs: lsptest.FECs(c.fec), NextHop: c.nextHop}
		firstHops, err := lookUpFirstHops(t.Context(), ldpOnly{}, &request, state)
		got := fmt.Sprint(request.FECs[0], ":")
		for _, w := range firstHops {
			got += fmt.Sprintf(" %v>%v", w.Labels, w.Gateway)
		}
		if got != c.want && (err == nil || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%s: %s, %v; want %s", c.fec, got, err, c.want)
		}
	}
}
