// Package linetest writes leased lines into configurations, as nrpctl would.
package linetest

import (
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// Base returns the file of node a, b or c. They form a chain, from west to east.
func Base(node string) string {
	return fmt.Sprintf("links: [{name: east, capacity: 100G}, {name: west, capacity: 100G}]\n"+
		"srv6: {prefix: \"fc00:%[1]s::/32\", source-address: \"fc00:%[1]s::1\"}\n", node)
}

// Record returns a node's record of a line of 1M from a to c. Its addresses follow from the NRP.
func Record(node, name string, id nrp.ID) *lines.Record {
	address := func(format string, args ...any) netip.Addr { return netip.MustParseAddr(fmt.Sprintf(format, args...)) }
	hop := func(from, to string) lines.Hop {
		return lines.Hop{
			Node: from, Link: "east", Address: address("fe80::%s", from), SID: address("fc00:%s:%x::", from, uint32(id)),
			Peer: to, PeerLink: "west", PeerAddress: address("fe80::%s", to),
		}
	}
	return &lines.Record{Node: node, Line: &lines.Line{
		Parameters: lines.Parameters{
			Name: name, ID: lines.NewID(), Version: 1, NRP: id, Bandwidth: nrp.Mbps,
			From: "a", FromAddress: address("fc00:a::1"), To: "c", ToAddress: address("fc00:c::1"),
			Steer: []netip.Prefix{netip.PrefixFrom(address("2001:db8:%x::", uint32(id)), 48)},
		},
		Hops: []lines.Hop{hop("a", "b"), hop("b", "c")},
	}}
}

// Changed returns the next version of a record, with another bandwidth.
func Changed(r *lines.Record, bandwidth nrp.Rate) *lines.Record {
	next := &lines.Record{Line: r.Clone(), Node: r.Node}
	next.Bandwidth = bandwidth
	if next.ID != "" {
		next.Version++
	}
	return next
}

// With returns a node's configuration with some records and their entries.
func With(t lab.TB, config tree.Node, node string, records ...*lines.Record) tree.Node {
	t.Helper()
	editor := tree.Edit(config)
	for _, r := range records {
		for _, e := range append(r.Entries(node), r.Entry()) {
			entry, err := e.Config()
			lab.Check(t, err)
			lab.Check(t, editor.Replace(e.Path, entry))
		}
	}
	return editor.Done()
}
