package feature

import (
	"errors"
	"slices"

	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// Change is a step from one whole configuration to another, secrets included.
// A feature refuses it with tree.Errors or a *srv6.RefusalError.
type Change struct {
	Before, After tree.Node
	// Restoring is set at start, when Before is empty. An error then stops the
	// daemon, so a feature must report problems in its state instead.
	Restoring bool
	// Plane is the part of the change that concerns the data plane.
	Plane srv6.Change

	undo []func() error
}

// NewChange returns the change from one configuration to another.
func NewChange(before, after tree.Node) *Change {
	return &Change{Before: before, After: after, Plane: mapping.PlaneChange(before, after)}
}

// MayRefuse is false for a configuration that was accepted before: the stored
// one at start, or a rollback. A feature must report its problems in state.
func (c *Change) MayRefuse() bool { return !c.Restoring && !c.Plane.Rollback }

// Touches reports whether the change is the first, or alters anything at or below
// one of the paths.
func (c *Change) Touches(paths ...tree.Path) bool {
	return c.Restoring || slices.ContainsFunc(paths, func(path tree.Path) bool {
		return !tree.Equal(c.Before.Get(path), c.After.Get(path))
	})
}

// OnFailure registers a function that Undo calls if the commit fails.
func (c *Change) OnFailure(undo func() error) { c.undo = append(c.undo, undo) }

// Undo calls the functions given to OnFailure, in reverse order.
func (c *Change) Undo() (err error) {
	for _, undo := range slices.Backward(c.undo) {
		err = errors.Join(err, undo())
	}
	return err
}
