//go:build kernel

package compat

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// A network is Figure 1, in which each router runs a release of its own.
type network struct {
	*figure1.Network
	t         *testing.T
	inventory string
}

func startNetwork(t *testing.T, first release, optionsOf func(*figure1.Router) sidecar.Options) *network {
	n := &network{Network: figure1.Build(t), t: t}
	inventory := "nodes:\n"
	for _, r := range n.Routers {
		options := optionsOf(r)
		options.FRR = r.FRR
		r.Daemon = sidecar.New(r.Node, options)
		inventory += fmt.Sprintf("  - {name: %s, run-dir: %q}\n", r.Name, r.Daemon.RunDir)
		start(r.Daemon, first)
	}
	n.inventory = n.CE1.WriteFile("inventory.yaml", inventory)
	for _, r := range n.Routers {
		r.Daemon.AwaitHealthy()
	}
	return n
}

// routerConfig leaves the SIDs' addresses to nrpd, so that they live in its store.
func routerConfig(r *figure1.Router, sids int) string {
	var b strings.Builder
	b.WriteString("nrps: [{id: 1000, name: spare}]\nlinks:\n")
	for _, neighbor := range r.Neighbors {
		fmt.Fprintf(&b, "  - {name: %s, capacity: 100M, partitions: [{nrp: 1000, bandwidth: 1M}]}\n", r.Toward(neighbor))
	}
	fmt.Fprintf(&b, "srv6:\n  locator: slices\n  source-address: %q\n  sids:\n", r.Loopback())
	for i := range sids {
		next := r.Neighbors[i%len(r.Neighbors)]
		fmt.Fprintf(&b, "    - {name: spare%d, nrp: 1000, adjacencies: [{interface: %s, next-hop: %q}]}\n", i, r.Toward(next), next.Facing(r))
	}
	return b.String()
}

func start(d *sidecar.Daemon, rel release) {
	d.Process = d.Node.Start(rel.nrpd, d.Args...)
	d.Await("nrpd of "+d.Node.Name+" to answer", func() error { return lab.Listening(d.Socket()) })
}

// install does to a router what installing a release's package does.
func (n *network) install(r *figure1.Router, rel release) {
	n.t.Helper()
	n.t.Logf("%s goes to %s", r.Name, rel.name)
	lab.Check(n.t, r.Daemon.Stop())
	start(r.Daemon, rel)
	r.Daemon.AwaitHealthy()
}

func (n *network) command(rel release, words string) *exec.Cmd {
	cmd := n.CE1.Command(rel.nrpctl, strings.Fields(words)...)
	cmd.Env = append(cmd.Environ(), "NRPCTL_INVENTORY="+n.inventory)
	return cmd
}

// ctl runs a release's nrpctl, which must succeed, reach every node, and print the texts.
func (n *network) ctl(rel release, words string, texts ...string) string {
	n.t.Helper()
	var notes strings.Builder
	cmd := n.command(rel, words)
	cmd.Stderr = &notes
	output, err := cmd.Output()
	if err != nil || strings.Contains(notes.String(), "going on without") {
		n.t.Fatalf("nrpctl %s, of %s: %v\n%s%s", words, rel.name, err, output, &notes)
	}
	for _, text := range texts {
		if !strings.Contains(string(output), text) {
			n.t.Fatalf("nrpctl %s, of %s, does not print %q:\n%s", words, rel.name, text, output)
		}
	}
	return string(output)
}

// read returns a router's data at the paths.
func (n *network) read(r *figure1.Router, paths ...tree.Path) tree.Node {
	n.t.Helper()
	daemon, err := client.Dial(client.Options{RunDir: r.Daemon.RunDir})
	lab.Check(n.t, err)
	defer daemon.Close()
	root, err := daemon.Get(n.t.Context(), paths...)
	lab.Check(n.t, err)
	return root
}

// installedSIDs returns the address of each installed SID, by name.
func (n *network) installedSIDs(r *figure1.Router) map[string]string {
	n.t.Helper()
	root := n.read(r, yang.Schema().Path("srv6/sids/sid/state/address"), yang.Schema().Path("srv6/sids/sid/state/installed"))
	addresses := map[string]string{}
	for sid := range root.Below("srv6/sids/sid").Entries() {
		if sid.Below("state/installed").Value().Bool() {
			addresses[sid.Child("name").Value().String()] = sid.Below("state/address").Value().String()
		}
	}
	return addresses
}
