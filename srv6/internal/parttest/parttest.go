// Package parttest lets one part of the data plane be tested alone, on a real
// kernel. It is only for nrpd's tests.
package parttest

import (
	"log/slog"
	"testing"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// Router is a namespace with the interface eth0, whose neighbor is 2001:db8::2.
type Router struct {
	*lab.Node
	Pass *pass.Pass
	// Eth0 is that interface.
	Eth0 rtnl.Link
}

// NewRouter makes a router, until the test's end.
func NewRouter(t *testing.T) *Router {
	l := lab.New(t)
	node := l.Router("router")
	l.Link(node.End("eth0", "2001:db8::1/64"), l.Host("neighbor").End("eth0", "2001:db8::2/64"))
	conn := lab.In(node, rtnl.Dial)
	t.Cleanup(func() { lab.Check(t, conn.Close()) })
	eth0, _, err := conn.LinkNamed("eth0")
	lab.Check(t, err)
	return &Router{Node: node, Pass: &pass.Pass{Conn: conn, Log: slog.New(slog.DiscardHandler)}, Eth0: eth0}
}

// Programs loads the eBPF programs with empty maps, until the test's end.
func Programs(t *testing.T) *bpf.Datapath {
	programs := &bpf.Datapath{}
	lab.Check(t, programs.Load(0))
	t.Cleanup(func() { lab.Check(t, programs.Close()) })
	return programs
}
