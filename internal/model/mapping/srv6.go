package mapping

import (
	"iter"
	"net/netip"

	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/srpolicy"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

func sids(root tree.Node) typed.SRv6SIDList { return typed.Of(root).SRv6().SIDs() }

func sidPath(name string) typed.PathToSRv6SID { return typed.Path.SRv6().SIDs().Entry(name) }

// PlaneChange returns what differs for the data plane between two roots of
// configuration. It leaves out policies, which go through path selection first.
// If before is empty, the result includes the settings.
func PlaneChange(before, after tree.Node) srv6.Change {
	change := srv6.Change{
		Links:      map[string]*srv6.Link{},
		Partitions: map[srv6.PartitionKey]*srv6.Partition{},
		SIDs:       map[string]*srv6.SID{},
	}
	if settings := toSettings(after); !before.Exists() || settings != toSettings(before) {
		change.Settings = &settings
	}
	addLinkChanges(&change, typed.Of(before).Links(), typed.Of(after).Links())
	for was, sid := range sids(after).ChangesSince(sids(before)) {
		if sid.Exists() {
			change.SIDs[sid.Name()] = toSID(sid)
		} else {
			change.SIDs[was.Name()] = nil
		}
	}
	return change
}

// AllocatesSID reports whether a root of configuration has the named SID, with
// its address left to be allocated.
func AllocatesSID(config tree.Node, name string) bool {
	sid := sids(config).Entry(name)
	return sid.Exists() && !sid.Config().Address().Exists()
}

// ConfiguredSID returns a SID that a root of configuration has.
func ConfiguredSID(config tree.Node, name string) *srv6.SID {
	return toSID(sids(config).Entry(name))
}

// SIDNames yields the names of the SIDs in a root of configuration.
func SIDNames(config tree.Node) iter.Seq[string] {
	return func(yield func(string) bool) {
		for sid := range sids(config).All() {
			if !yield(sid.Name()) {
				return
			}
		}
	}
}

// ChangesLocator reports whether two roots of configuration differ in where
// SIDs are allocated from.
func ChangesLocator(before, after tree.Node) bool {
	was, is := toSettings(before), toSettings(after)
	return was.Locator != is.Locator || was.Prefix != is.Prefix
}

// EntryPath returns the path of an entry of the data plane.
func EntryPath(e srv6.Entry) tree.Path {
	switch e.Kind {
	case srv6.KindLink:
		return linkPath(e.Name).Tree()
	case srv6.KindPartition:
		return partitionPath(srv6.PartitionKey{Link: e.Name, NRP: e.NRP}).Tree()
	case srv6.KindSID:
		return sidPath(e.Name).Tree()
	case srv6.KindPolicy:
		return policyPath(srpolicy.Key(e.Policy)).Tree()
	default:
		return typed.Path.SRv6().Config().Tree()
	}
}

func toSettings(root tree.Node) srv6.Settings {
	config := typed.Of(root).SRv6().Config()
	return srv6.Settings{
		Locator:  config.Locator().Get(),
		Prefix:   config.Prefix().Get(),
		Source:   config.SourceAddress().Get(),
		ViaZebra: config.InstallVia().Get() == typed.InstallViaZebra,
		FastPath: config.FastPath().Get(),
		ICMPRate: config.ICMPRateLimit().Get(),
	}
}

var flavors = map[typed.Flavor]srv6.Flavors{
	typed.FlavorPSP: srv6.PSP,
	typed.FlavorUSP: srv6.USP,
	typed.FlavorUSD: srv6.USD,
}

func toSID(entry typed.SRv6SID) *srv6.SID {
	config := entry.Config()
	sid := &srv6.SID{Address: config.Address().Get(), NRP: config.NRP().Get()}
	for _, flavor := range config.Flavors().Get() {
		sid.Flavors |= flavors[flavor]
	}
	for a := range entry.Adjacencies().All() {
		adjacency := srv6.Adjacency{Interface: a.Interface(), NextHop: a.NextHop()}
		sid.Adjacencies = append(sid.Adjacencies, adjacency)
		if router := a.Config().RouterAddress().Get(); router.IsValid() {
			if sid.Routers == nil {
				sid.Routers = map[srv6.Adjacency]netip.Addr{}
			}
			sid.Routers[adjacency] = router
		}
	}
	return sid
}

// SetPlane records the state of the data plane as a whole.
func (s *State) SetPlane(plane srv6.State) {
	s.putOwn(typed.Path.SRv6().State().Tree(), &binding.Srv6{
		Prefix: optionalText(plane.Locator), LocatorError: optional(plane.LocatorError), Seg6Local: &plane.Seg6Local,
		FunctionBits: optional(plane.FunctionBits), FirstFunction: optional(plane.FirstFunction), LastFunction: optional(plane.LastFunction),
	})
}

// SamplePlane adds the counters of the data plane as a whole.
func (s *State) SamplePlane(plane srv6.State) {
	s.sample(typed.Path.SRv6().State().Counters().Tree(), &binding.Srv6_Counters{Repairs: &plane.Repairs, Resyncs: &plane.Resyncs})
}

var forwardings = map[srv6.Forwarding]binding.E_Sid_Forwarding{
	srv6.NotForwarding: binding.Sid_Forwarding_none,
	srv6.Seg6Local:     binding.Sid_Forwarding_seg6local,
	srv6.EBPF:          binding.Sid_Forwarding_ebpf,
}

// SetSID records the state of a SID, or with nil, that it is gone.
func (s *State) SetSID(name string, sid *srv6.SIDState) {
	if sid == nil {
		s.remove(sidPath(name).Tree())
		return
	}
	adjacencies := make(map[binding.Srv6_Sid_Adjacency_Key]*binding.Srv6_Sid_Adjacency, len(sid.Adjacencies))
	for _, a := range sid.Adjacencies {
		key := binding.Srv6_Sid_Adjacency_Key{Interface: a.Interface, NextHop: a.NextHop.String()}
		adjacencies[key] = &binding.Srv6_Sid_Adjacency{
			Interface: &key.Interface, NextHop: &key.NextHop, Up: &a.Up, LastError: optional(a.Reason),
			ActiveNextHop: optionalText(a.ActiveNextHop),
		}
	}
	s.put(sidPath(name).Tree(), &binding.Srv6_Sid{
		Address: optionalText(sid.Address), Installed: &sid.Installed, LastError: optional(sid.LastError),
		Forwarding: forwardings[sid.Forwarding], Adjacency: adjacencies,
	})
}

// SampleSIDs adds the counters of SIDs, by name.
func (s *State) SampleSIDs(counters map[string]srv6.Counters) {
	// One path and one struct serve all SIDs, because there may be 250,000.
	at := sidPath("").State().Counters().Tree()
	key := &at[len(sidPath("").Tree())-1].Keys[0]
	var c srv6.Counters
	sample := &binding.Srv6_Sid_Counters{InPkts: &c.InPackets, InOctets: &c.InOctets, DroppedPkts: &c.DroppedPackets}
	for sid := range sids(s.Tree()).All() {
		name := sid.Name()
		sampled, ok := counters[name]
		if !ok {
			continue
		}
		c = sampled
		*key = tree.StringValue(name)
		must(s.editor.Replace(at, encodeAt(at, sample)))
	}
}

// SampleSID adds the counters and the drops of one SID.
func (s *State) SampleSID(name string, t srv6.Traffic) {
	s.sample(sidPath(name).State().Counters().Tree(),
		&binding.Srv6_Sid_Counters{InPkts: &t.InPackets, InOctets: &t.InOctets, DroppedPkts: &t.DroppedPackets})
	s.sampleSIDDrops(name, t.Drops)
}
