package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// nrpctl only talks to daemons, so it must not carry their data plane or BGP speaker.
func TestLinksNoDaemonCode(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	packages := strings.Fields(string(out))
	if !slices.Contains(packages, "github.com/nrpd/nrpd/internal/ctl/cli") {
		t.Fatalf("these are not the dependencies of nrpctl:\n%s", out)
	}
	for _, name := range packages {
		ebpfLoader := strings.HasPrefix(name, "github.com/cilium/ebpf")
		bgpServer := strings.HasPrefix(name, "github.com/osrg/gobgp") && strings.HasSuffix(name, "/pkg/server")
		if ebpfLoader || bgpServer {
			t.Errorf("nrpctl links %s", name)
		}
	}
}
