package txn

import (
	"context"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// An Entry is a list entry that a node installs in its data plane.
type Entry struct {
	// Name is how errors refer to the entry.
	Name string
	// Installed and LastError are the leaves that report its status.
	Installed typed.PathToLeaf[bool]
	LastError typed.PathToLeaf[string]
}

// Await polls a node until it has installed some entries, or ctx ends.
func Await(ctx context.Context, nodes fleet.Caller, node string, entries []Entry) error {
	if len(entries) == 0 {
		return nil
	}
	var paths []tree.Path
	for _, e := range entries {
		paths = append(paths, e.Installed.Tree(), e.LastError.Tree())
	}
	var notInstalled error
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		reply := nodes.Read(ctx, node, paths...)
		if reply.Err != nil {
			if notInstalled != nil && ctx.Err() != nil {
				return notInstalled // This tells the operator more than the timeout does.
			}
			return reply.Err
		}
		i := slices.IndexFunc(entries, func(e Entry) bool { return !e.Installed.In(reply.Root).Get() })
		if i < 0 {
			return nil
		}
		notInstalled = &NotInstalledError{node, entries[i].Name, entries[i].LastError.In(reply.Root).Get()}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return notInstalled
		}
	}
}
