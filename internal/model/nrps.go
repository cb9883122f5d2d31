package model

import (
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
)

// deletedNRPs returns the IDs of the NRPs that the change deletes.
func (c *checker) deletedNRPs() (ids []nrp.ID) {
	for was, is := range c.after.NRPs().ChangesSince(c.before.NRPs()) {
		if !is.Exists() {
			ids = append(ids, was.ID())
		}
	}
	return ids
}

func (c *checker) hasNRP(id nrp.ID) bool { return c.after.NRPs().Entry(id).Exists() }

// isDangling reports whether a leaf is set and names an NRP that does not exist.
func (c *checker) isDangling(id typed.Leaf[nrp.ID]) bool { return id.Exists() && !c.hasNRP(id.Get()) }

// refuseMissingNRP refuses a reference to an NRP that does not exist. If this
// change deletes the NRP, the error names the NRP, and otherwise the reference.
func (c *checker) refuseMissingNRP(id nrp.ID, reference typed.AnyPath) {
	if c.before.NRPs().Entry(id).Exists() {
		c.refuse(typed.Path.NRPs().Entry(id), "cannot be deleted: it is in use by %s", reference.Tree())
	} else {
		c.refuse(reference, "there is no NRP %d; add it under nrps", id)
	}
}
