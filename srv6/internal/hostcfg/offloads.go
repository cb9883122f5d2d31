package hostcfg

import (
	"fmt"

	"github.com/safchain/ethtool"
)

// DisableOffloads switches off each feature of an interface that chosen picks, and
// reports whether any was on.
func DisableOffloads(iface string, chosen func(feature string) bool) (bool, error) {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return false, fmt.Errorf("opening ethtool's socket: %w", err)
	}
	defer tool.Close()
	features, err := tool.FeaturesWithState(iface)
	if err != nil {
		return false, fmt.Errorf("reading its offloads: %w", err)
	}
	off := map[string]bool{}
	for name, state := range features {
		if state.Available && (state.Active || state.Requested) && chosen(name) {
			off[name] = false
		}
	}
	if len(off) == 0 {
		return false, nil
	}
	if err := tool.Change(iface, off); err != nil {
		return true, fmt.Errorf("switching off its offloads: %w", err)
	}
	return true, nil
}
