package ownership

import (
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
)

// Past is what a router remembers of the lines that it no longer has.
type Past interface {
	WasDeleted(name string, id nrp.ID) bool
	HighestNRP() nrp.ID
}

// NoPast is the [Past] of a caller that has only the configuration.
type NoPast struct{}

// WasDeleted implements [Past].
func (NoPast) WasDeleted(string, nrp.ID) bool { return false }

// HighestNRP implements [Past].
func (NoPast) HighestNRP() nrp.ID { return 0 }

// checkRemains refuses the entries of a line that has a record neither in the file nor
// on the router. As the operator's, they would steer traffic to SIDs that are gone.
func (m *merger) checkRemains(past Past) {
	wanted, running := findLookalikes(m.own), findLookalikes(m.running.Root)
	for entry := range m.own.NRPs().All() {
		id, name := entry.ID(), entry.Config().Name().Get()
		var remains bool
		switch deleted := past.WasDeleted(name, id); {
		case running.named.Has(id): // What is in force stays acceptable.
		case m.running.NRPs().Entry(id).Exists(): // The operator may build on an NRP of their own.
			remains = deleted && wanted.named.Has(id)
		default:
			remains = deleted || wanted.exact.Has(id) || wanted.named.Has(id) && id <= past.HighestNRP()
		}
		if remains {
			m.refuse(typed.Path.NRPs().Entry(id), "this looks like part of line %s, which this router does not have; "+
				"remove NRP %d with its partitions, SIDs and policies, or rename the NRP if they are your own", name, id)
		}
	}
}

// lookalikes holds the NRPs whose entries are named as those of a line.
type lookalikes struct {
	// named have a SID or a policy that is named after the NRP.
	named set.Set[nrp.ID]
	// exact have such a SID with a fixed address, as each SID of a line has.
	exact set.Set[nrp.ID]
}

func findLookalikes(root typed.Root) (found lookalikes) {
	for entry := range root.NRPs().All() {
		line := lines.Parameters{Name: entry.Config().Name().Get(), NRP: entry.ID()}
		for _, name := range line.SIDNames() {
			sid := root.SRv6().SIDs().Entry(name).Config()
			if line.Name == "" || sid.NRP().Get() != line.NRP {
				continue
			}
			found.named.Add(line.NRP)
			if sid.Address().Exists() {
				found.exact.Add(line.NRP)
			}
		}
	}
	for policy := range root.Policies().All() {
		id, name := nrp.ID(policy.Color()), policy.Config().Name().Get()
		if name != "" && name == root.NRPs().Entry(id).Config().Name().Get() {
			found.named.Add(id)
		}
	}
	return found
}
