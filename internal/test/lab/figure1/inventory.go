package figure1

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

// Inventory is the file that lists the routers, once StartDaemons has run.
func (n *Network) Inventory() string { return filepath.Join(n.Lab.Dir, "inventory.yaml") }

func (n *Network) writeInventory() {
	content := "nodes:\n"
	for _, r := range n.Routers {
		content += fmt.Sprintf("  - {name: %s, run-dir: %q}\n", r.Name, r.Daemon.RunDir)
	}
	lab.Check(n.Lab.TB(), os.WriteFile(n.Inventory(), []byte(content), 0o644))
}

// Operator prepares nrpctl to run with the inventory.
func (n *Network) Operator(args ...string) *exec.Cmd {
	cmd := n.CE1.Command(sidecar.Program(n.Lab.TB(), "nrpctl"), args...)
	cmd.Env = append(cmd.Environ(), "NRPCTL_INVENTORY="+n.Inventory())
	return cmd
}
