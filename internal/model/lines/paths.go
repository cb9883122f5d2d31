package lines

import (
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/model/typed"
)

// RecordPath returns where each node keeps the line's record.
func (p *Parameters) RecordPath() typed.PathToLine { return typed.Path.Lines().Entry(p.Name) }

// NRPPath returns where each node keeps the line's NRP.
func (p *Parameters) NRPPath() typed.PathToNRP { return typed.Path.NRPs().Entry(p.NRP) }

// PartitionPath returns the line's partition on a link.
func (p *Parameters) PartitionPath(link string) typed.PathToLinkPartition {
	return typed.Path.Links().Entry(link).Partitions().Entry(p.NRP)
}

// PolicyPath returns the line's policy toward one of its ends. The NRP ID is its color.
func (p *Parameters) PolicyPath(endpoint netip.Addr) typed.PathToPolicy {
	return typed.Path.Policies().Entry(uint32(p.NRP), endpoint)
}

// CandidatePath returns where the headend of a route keeps it.
func (p *Parameters) CandidatePath(r Route) typed.PathToPolicyCandidatePath {
	return p.PolicyPath(r.Endpoint).CandidatePaths().Entry(r.Role.Discriminator())
}

// SIDName returns one of the two names that a role's SID may have on a node.
func (p *Parameters) SIDName(role Role, renamed bool) string {
	name := p.Name + "/" + string(role)
	if renamed {
		name += ".2"
	}
	return name
}

// SIDNames returns every name that the line's SIDs may have on a node.
func (p *Parameters) SIDNames() (names []string) {
	for _, role := range roles {
		names = append(names, p.SIDName(role, false), p.SIDName(role, true))
	}
	return names
}

// Held returns the places of all the line's entries that a node has, even those
// that the record does not imply. They are in an order in which they can be deleted.
// If the NRP with the line's ID is another owner's, only the record is the line's.
func (p *Parameters) Held(root typed.Root) (held []Entry) {
	add := func(kind Kind, at typed.AnyPath, name string) {
		if path := at.Tree(); root.Tree().Get(path).Exists() {
			held = append(held, Entry{Kind: kind, Path: path, Name: name})
		}
	}
	if p.OwnsNRP(root) {
		for _, endpoint := range []netip.Addr{p.ToAddress, p.FromAddress} {
			if at := p.PolicyPath(endpoint); at.Config().Name().In(root.Tree()).Get() == p.Name {
				add(KindPolicy, at, p.policyName(endpoint))
			}
		}
		for _, name := range p.SIDNames() {
			if at := typed.Path.SRv6().SIDs().Entry(name); at.Config().NRP().In(root.Tree()).Get() == p.NRP {
				add(KindSID, at, "SID "+name)
			}
		}
		for link := range root.Links().All() {
			add(KindPartition, p.PartitionPath(link.Name()), "partition on "+link.Name())
		}
		add(KindNRP, p.NRPPath(), fmt.Sprint("NRP ", p.NRP))
	}
	add(KindRecord, p.RecordPath(), "record of the line")
	return held
}

// OwnsNRP reports whether the NRP with the line's ID belongs to the line on a node.
func (p *Parameters) OwnsNRP(root typed.Root) bool {
	recorded := p.RecordPath().Config().NRP().In(root.Tree())
	return recorded.Exists() && recorded.Get() == p.NRP || p.NRPPath().Config().Name().In(root.Tree()).Get() == p.Name
}

func (p *Parameters) policyName(endpoint netip.Addr) string {
	return fmt.Sprintf("policy %d to %s", p.NRP, endpoint)
}
