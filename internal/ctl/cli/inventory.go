package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/pflag"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/textfile"
)

const (
	inventoryVariable = "NRPCTL_INVENTORY"
	defaultInventory  = "/etc/nrpd/inventory.yaml"
)

func addInventoryFlag(flags *pflag.FlagSet, path *string, fallback string) {
	flags.StringVarP(path, "inventory", "i", "", "the `FILE` that lists the nodes (default: $"+inventoryVariable+", or else "+fallback+")")
}

// openFleet reads the inventory. All nodes with a username share one password.
func (a *app) openFleet(path string) (*fleet.Fleet, error) {
	path = cmp.Or(path, os.Getenv(inventoryVariable), defaultInventory)
	content, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no inventory at %s; name one with --inventory (see 'nrpctl line --help')", path)
	}
	if err != nil {
		return nil, err
	}
	inv, err := inventory.Parse(path, content, a.dial)
	if err != nil {
		return nil, err
	}
	for i := range inv.Nodes {
		node := &inv.Nodes[i].Options
		if node.Username == "" {
			continue
		}
		a.dial.Username = node.Username
		withPassword, err := a.dialOptions()
		if err != nil {
			return nil, err
		}
		node.Password = withPassword.Password
	}
	return fleet.New(inv), nil
}
