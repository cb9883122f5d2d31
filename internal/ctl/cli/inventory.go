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

func addInventoryFlag(flags *pflag.FlagSet, path *string, otherwise string) {
	flags.StringVarP(path, "inventory", "i", "", "the `FILE` that lists the nodes (default: $"+inventoryVariable+", or else "+otherwise+")")
}

// openFleet reads the inventory. One password serves all who log in by name.
func (a *app) openFleet(path string) (*fleet.Fleet, error) {
	path = cmp.Or(path, os.Getenv(inventoryVariable), defaultInventory)
	content, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("there is no inventory at %s; name one with --inventory (see 'nrpctl line --help')", path)
	} else if err != nil {
		return nil, err
	}
	inv, err := inventory.Parse(path, content, a.reach)
	if err != nil {
		return nil, err
	}
	for i := range inv.Nodes {
		if reach := &inv.Nodes[i].Options; reach.Username != "" {
			a.reach.Username = reach.Username
			withPassword, err := a.dialOptions()
			if err != nil {
				return nil, err
			}
			reach.Password = withPassword.Password
		}
	}
	return fleet.New(inv), nil
}
