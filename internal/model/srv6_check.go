package model

import (
	"net/netip"

	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// sidChecker checks the SIDs that a change can have made wrong.
type sidChecker struct {
	errs          *tree.Errors
	before, after tree.Node
	settings      srv6.Settings
	// names holds the addresses of the SIDs checked so far. A clash with any
	// other is for the data plane to find, which also knows the allocated ones.
	names map[netip.Addr]string
}

func checkSRv6(errs *tree.Errors, before, after tree.Node) {
	c := sidChecker{errs, before, after, toSettings(after), map[netip.Addr]string{}}
	c.checkSettings()
	since := sidList(before)
	if c.affectsAll() {
		since = since.Schema().Empty()
	}
	for _, sid := range tree.Changes(since, sidList(after)) {
		if sid.Exists() {
			c.checkAddress(sid)
			c.checkAdjacencies(sid)
		}
	}
}

// affectsAll reports whether the change takes away something that any SID may rely on.
func (c *sidChecker) affectsAll() bool {
	old := toSettings(c.before)
	if old.Prefix != c.settings.Prefix || old.Source != c.settings.Source {
		return true
	}
	// An NRP in use by a SID has a partition, so it cannot go unless that does.
	for was, link := range tree.Changes(linkList(c.before), linkList(c.after)) {
		for _, partition := range tree.Changes(partitionList(was), partitionList(link)) {
			if !partition.Exists() {
				return true
			}
		}
	}
	return false
}

func (c *sidChecker) checkSettings() {
	s := c.settings
	switch {
	case s.Locator != "" && s.Prefix.IsValid():
		c.errs.Add(path("srv6/config/prefix"), "give either a locator of FRR's or a prefix, not both")
	case s.Locator == "" && !s.Prefix.IsValid() && sidList(c.after).Exists():
		c.errs.Add(path("srv6/config/locator"), "SIDs need a locator of FRR's, or else a prefix")
	case s.Prefix.IsValid() && !s.Prefix.Addr().IsGlobalUnicast():
		c.errs.Add(path("srv6/config/prefix"), "%s is not a global or unique local prefix", s.Prefix)
	}
	if s.Source.IsValid() && !s.Source.IsGlobalUnicast() {
		c.errs.Add(path("srv6/config/source-address"), "%s is not a global or unique local address", s.Source)
	}
}

func (c *sidChecker) checkAddress(sid tree.Node) {
	addr := address(configured(sid, "address").String())
	at := func() tree.Path { return sidPath(sidName(sid)).Join("config/address") }
	switch other, used := c.names[addr]; {
	case !addr.IsValid():
	case !addr.IsGlobalUnicast():
		c.errs.Add(at(), "%s is not a global or unique local address", addr)
	case c.settings.Prefix.IsValid() && !c.settings.Prefix.Contains(addr):
		c.errs.Add(at(), "%s is outside the locator %s", addr, c.settings.Prefix)
	case addr == c.settings.Source:
		c.errs.Add(at(), "%s is already the source-address", addr)
	case used:
		c.errs.Add(at(), "%s is already the address of SID %q", addr, other)
	default:
		c.names[addr] = sidName(sid)
	}
}

func (c *sidChecker) checkAdjacencies(sid tree.Node) {
	id := configured(sid, "nrp")
	known := nrpList(c.after).Entry(id).Exists()
	if !known && id.Kind() != tree.NoValue {
		checkNRP(c.errs, c.before, c.after, id, sidPath(sidName(sid)).Join("config/nrp"))
	}
	for adjacency := range adjacencyList(sid).Entries() {
		at := func() tree.Path { return sidPath(sidName(sid)).Join("adjacencies/adjacency", adjacency.Keys()...) }
		name := adjacency.Child("interface").Value()
		switch link := linkList(c.after).Entry(name); {
		case !link.Exists():
			c.errs.Add(at(), "there is no link %q; it must be listed under links", name)
		case known && !partitionList(link).Entry(id).Exists():
			c.errs.Add(at(), "link %q has no partition for NRP %s, which this SID needs", name, id)
		}
		if hop := address(adjacency.Child("next-hop").Value().String()); !hop.IsGlobalUnicast() && !hop.IsLinkLocalUnicast() {
			c.errs.Add(at(), "%s cannot be a neighbor's address", hop)
		}
	}
}
