package model

import (
	"net/netip"

	"github.com/nrpd/nrpd/internal/model/typed"
)

// sidChecker checks the SIDs that a change may have made invalid.
type sidChecker struct {
	*checker
	prefix netip.Prefix
	source netip.Addr
	// owners maps the addresses checked so far to their SIDs. The data plane
	// finds conflicts with other SIDs, because it also knows the allocated addresses.
	owners map[netip.Addr]string
}

func (c *checker) checkSRv6() {
	settings := c.after.SRv6().Config()
	sids := sidChecker{c, settings.Prefix().Get(), settings.SourceAddress().Get(), map[netip.Addr]string{}}
	sids.checkSettings()
	var checked typed.SRv6SIDList
	if !sids.affectsAll() {
		checked = c.before.SRv6().SIDs()
	}
	for _, sid := range c.after.SRv6().SIDs().ChangesSince(checked) {
		if sid.Exists() {
			sids.checkAddress(sid)
			sids.checkAdjacencies(sid)
		}
	}
}

// affectsAll reports whether the change may affect SIDs that it does not alter.
func (c *sidChecker) affectsAll() bool {
	old := c.before.SRv6().Config()
	if old.Prefix().Get() != c.prefix || old.SourceAddress().Get() != c.source {
		return true
	}
	// The NRP of a SID has a partition, so it cannot be deleted without that partition.
	for was, link := range c.after.Links().ChangesSince(c.before.Links()) {
		for old, partition := range link.Partitions().ChangesSince(was.Partitions()) {
			if !partition.Exists() && c.tally.adjacencies[partitionKey{was.Name(), old.NRP()}] > 0 {
				return true
			}
		}
	}
	return false
}

func (c *sidChecker) checkSettings() {
	at := typed.Path.SRv6().Config()
	hasLocator := c.after.SRv6().Config().Locator().Exists()
	switch {
	case hasLocator && c.prefix.IsValid():
		c.refuse(at.Prefix(), "give either an FRR locator or a prefix, not both")
	case !hasLocator && !c.prefix.IsValid() && c.after.SRv6().SIDs().Exists():
		c.refuse(at.Locator(), "SIDs need a locator from FRR, or a prefix; set one of the two")
	case c.prefix.IsValid() && !c.prefix.Addr().IsGlobalUnicast():
		c.refuse(at.Prefix(), "%s is not a global or unique local prefix", c.prefix)
	}
	if c.source.IsValid() && !c.source.IsGlobalUnicast() {
		c.refuse(at.SourceAddress(), "%s is not a global or unique local address", c.source)
	}
}

func sidPath(sid typed.SRv6SID) typed.PathToSRv6SID {
	return typed.Path.SRv6().SIDs().Entry(sid.Name())
}

func (c *sidChecker) checkAddress(sid typed.SRv6SID) {
	addr := sid.Config().Address().Get()
	at := func() typed.AnyPath { return sidPath(sid).Config().Address() }
	switch other, used := c.owners[addr]; {
	case !addr.IsValid():
	case !addr.IsGlobalUnicast():
		c.refuse(at(), "%s is not a global or unique local address", addr)
	case c.prefix.IsValid() && !c.prefix.Contains(addr):
		c.refuse(at(), "%s is outside the locator %s", addr, c.prefix)
	case addr == c.source:
		c.refuse(at(), "%s is already the source-address", addr)
	case used:
		c.refuse(at(), "%s is already the address of SID %q", addr, other)
	default:
		c.owners[addr] = sid.Name()
	}
}

func (c *sidChecker) checkAdjacencies(sid typed.SRv6SID) {
	id := sid.Config().NRP().Get()
	known := c.hasNRP(id)
	if !known && sid.Config().NRP().Exists() {
		c.refuseMissingNRP(id, sidPath(sid).Config().NRP())
	}
	for adjacency := range sid.Adjacencies().All() {
		name, hop := adjacency.Interface(), adjacency.NextHop()
		at := func() typed.AnyPath { return sidPath(sid).Adjacencies().Entry(name, hop) }
		switch link := c.after.Links().Entry(name); {
		case !link.Exists():
			c.refuse(at(), "there is no link %q; it must be listed under links", name)
		case known && !link.Partitions().Entry(id).Exists():
			c.refuse(at(), "link %q has no partition for NRP %d, which this SID needs", name, id)
		}
		if !hop.IsGlobalUnicast() && !hop.IsLinkLocalUnicast() {
			c.refuse(at(), "%s cannot be a neighbor's address", hop)
		}
		if router := adjacency.Config().RouterAddress().Get(); router.IsValid() && !router.IsGlobalUnicast() {
			c.refuse(at(), "the router-address %s is not a global or unique local address", router)
		}
	}
}
