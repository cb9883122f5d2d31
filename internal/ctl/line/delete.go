package line

import (
	"context"
	"fmt"
)

// Delete removes a line, if it exists. With force, it skips unreachable nodes.
func (c *Controller) Delete(ctx context.Context, name string, force bool, opts Options) (*Outcome, error) {
	op := c.begin(opts)
	return op.executeOne(ctx, name, func(net *network) (*change, error) {
		if len(net.creations[name]) == 0 {
			return nil, nil
		}
		c := &change{verb: verbDelete, net: net, base: net.creations[name][0], force: force}
		for _, node := range c.base.Nodes() {
			switch _, err := net.Reachable(node); {
			case err != nil && !force:
				return nil, fmt.Errorf("%w; use --force to delete the line from the other nodes", err)
			case err != nil && c.steers(node):
				op.notef("%s may go on steering into line %s, and lose those packets, until a line command finds it again", node, name)
			case err != nil:
				op.notef("line %s stays on %s until a line command finds it again", name, node)
			}
		}
		return c, nil
	})
}
