package ownership

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/admit"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// checkNeeds refuses a configuration that takes away a setting or a link that a line needs.
func (m *merger) checkNeeds() {
	m.checkLinks()
	m.checkSource()
	was, is := m.running.SRv6().Config(), m.own.SRv6().Config()
	// Only FRR knows what a named locator covers: see CheckLocator.
	if !is.Locator().Exists() && (was.Locator().Exists() || !typed.Equal(was.Prefix(), is.Prefix())) {
		m.running.checkLocator(&m.errs, typed.Path.SRv6().Config().Prefix(), is.Prefix().Get())
	}
}

func (m *merger) checkLinks() {
	lost := map[string][]string{}
	for link := range m.running.Links().All() {
		if !m.own.Links().Entry(link.Name()).Exists() {
			lost[link.Name()] = nil
		}
	}
	if len(lost) == 0 {
		return
	}
	for _, h := range m.running.holdings {
		for _, link := range h.usedLinks(m.running.Root) {
			if users, isLost := lost[link]; isLost {
				lost[link] = append(users, h.Name)
			}
		}
	}
	for _, link := range slices.Sorted(maps.Keys(lost)) {
		if len(lost[link]) > 0 {
			m.refuse(typed.Path.Links().Entry(link), "cannot be deleted: it carries %s; use nrpctl line drain first", Name(lost[link]))
		}
	}
}

// usedLinks includes the links on which the line only arrives, because a SID is
// accepted only from a configured link.
func (h *holding) usedLinks(root typed.Root) []string {
	record, err := lines.Read(h.record)
	if err != nil || record.Stage == typed.LineStageDeleted {
		return h.links
	}
	links := slices.Clone(h.links)
	node := Holder(record, root, netip.Prefix{})
	for _, hop := range slices.Concat(record.Hops, record.Backup) {
		switch node {
		case hop.Node:
			links = append(links, hop.Link)
		case hop.Peer:
			links = append(links, hop.PeerLink)
		}
	}
	slices.Sort(links)
	return slices.Compact(links)
}

func (m *merger) checkSource() {
	at := typed.Path.SRv6().Config().SourceAddress()
	source := at.In(m.running.Tree())
	if !source.Exists() || typed.Equal(source, at.In(m.own.Tree())) {
		return
	}
	var ending []string
	for _, h := range m.running.holdings {
		if address := source.Get(); address == h.FromAddress || address == h.ToAddress {
			ending = append(ending, h.Name)
		}
	}
	if len(ending) > 0 {
		m.refuse(at, "must stay %s: it is an end of %s", source, Name(ending))
	}
}

// CheckLocator fails unless FRR's locator covers the SIDs of every line. The prefix
// is the zero value if FRR has not confirmed the locator.
func CheckLocator(config tree.Node, prefix netip.Prefix) error {
	var errs tree.Errors
	divide(config).checkLocator(&errs, typed.Path.SRv6().Config().Locator(), prefix)
	return errs.Err()
}

func (d *division) checkLocator(errs *tree.Errors, at typed.AnyPath, prefix netip.Prefix) {
	var outside []string
	var example netip.Addr
	for _, h := range d.holdings {
		for _, sid := range h.sids(d.Root) {
			if address := sid.Config().Address(); address.Exists() && !prefix.Contains(address.Get()) {
				outside = append(outside, h.Name)
				example = address.Get()
				break
			}
		}
	}
	if len(outside) > 0 {
		errs.Add(at.Tree(), "the locator must cover the SIDs of %s, such as %s", Name(outside), example)
	}
}

// checkCapacity refuses what the model's admission check would, but names the lines.
func (m *merger) checkCapacity(merged typed.Root) {
	reserving := m.running.reserving()
	for was, link := range merged.Links().ChangesSince(m.running.Links()) {
		users := reserving[link.Name()]
		if !link.Exists() || len(users) == 0 {
			continue
		}
		var reserved nrp.Rate
		for partition := range link.Partitions().All() {
			reserved += partition.Config().Bandwidth().Get()
		}
		at := typed.Path.Links().Entry(link.Name()).Config().Capacity()
		switch capacity := link.Config().Capacity(); {
		case !capacity.Exists() && was.Config().Capacity().Exists():
			// The interface may have no speed, and its partitions would then be uninstalled.
			m.refuse(at, "cannot be deleted while the link carries %s", Name(users))
		case capacity.Exists() && reserved > admit.Reservable(capacity.Get()):
			m.refuse(at, "%s leaves room for %s, but the partitions need %s with %s",
				capacity.Get(), admit.Reservable(capacity.Get()), reserved, Name(users))
		}
	}
}

// Reserving returns, for each link, the lines that have a partition on it.
func Reserving(config tree.Node) map[string][]string { return divide(config).reserving() }

func (d *division) reserving() map[string][]string {
	users := map[string][]string{}
	for _, h := range d.holdings {
		for _, link := range h.links {
			users[link] = append(users[link], h.Name)
		}
	}
	return users
}

// Explain adds the lines' names to errors about links that carry lines. Whoever
// wrote the file may not know that those lines exist.
func Explain(running tree.Node, err error) error {
	errs, ok := errors.AsType[tree.Errors](err)
	if !ok {
		return err
	}
	reserving := Reserving(running)
	for _, e := range errs {
		if users := reserving[linkOf(e.Path)]; len(users) > 0 {
			e.Cause += "; the link carries " + Name(users)
		}
	}
	return errs
}

// linkOf returns the link that a path leads into, or "".
func linkOf(at tree.Path) string {
	for _, step := range at {
		if step.Schema == typed.Path.Links().Schema() && len(step.Keys) > 0 {
			return step.Keys[0].String()
		}
	}
	return ""
}

// Name names some lines in a message, and counts those beyond the first ten.
func Name(names []string) string {
	const listed = 10
	switch {
	case len(names) == 1:
		return "line " + names[0]
	case len(names) > listed:
		return fmt.Sprintf("lines %s and %d more", strings.Join(names[:listed], ", "), len(names)-listed)
	}
	return "lines " + strings.Join(names, ", ")
}
