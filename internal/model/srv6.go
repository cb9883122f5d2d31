package model

import (
	"iter"

	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

func sidList(root tree.Node) tree.Node      { return root.Child("srv6").Child("sids").Child("sid") }
func adjacencyList(sid tree.Node) tree.Node { return sid.Child("adjacencies").Child("adjacency") }
func sidName(sid tree.Node) string          { return sid.Child("name").Value().String() }
func sidPath(name string) tree.Path         { return path("srv6/sids/sid", tree.StringValue(name)) }

// PlaneChange returns what differs for the data plane between two roots of
// configuration, but for policies, which pass through selection first. If
// before is empty, it includes the settings.
func PlaneChange(before, after tree.Node) srv6.Change {
	change := srv6.Change{
		Links:      map[string]*srv6.Link{},
		Partitions: map[srv6.PartitionKey]*srv6.Partition{},
		SIDs:       map[string]*srv6.SID{},
	}
	if settings := toSettings(after); !before.Exists() || settings != toSettings(before) {
		change.Settings = &settings
	}
	addLinkChanges(&change, before, after)
	for was, sid := range tree.Changes(sidList(before), sidList(after)) {
		if sid.Exists() {
			change.SIDs[sidName(sid)] = toSID(sid)
		} else {
			change.SIDs[sidName(was)] = nil
		}
	}
	return change
}

// AllocatesSID reports whether a root of configuration has the named SID, with
// its address left to be allocated.
func AllocatesSID(config tree.Node, name string) bool {
	sid := sidList(config).Entry(tree.StringValue(name))
	return sid.Exists() && configured(sid, "address").Kind() == tree.NoValue
}

// ConfiguredSID returns a SID that a root of configuration has.
func ConfiguredSID(config tree.Node, name string) *srv6.SID {
	return toSID(sidList(config).Entry(tree.StringValue(name)))
}

// SIDNames yields the names of the SIDs in a root of configuration.
func SIDNames(config tree.Node) iter.Seq[string] {
	return func(yield func(string) bool) {
		for sid := range sidList(config).Entries() {
			if !yield(sidName(sid)) {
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
		return linkPath(e.Name)
	case srv6.KindPartition:
		return partitionPath(srv6.PartitionKey{Link: e.Name, NRP: e.NRP})
	case srv6.KindSID:
		return sidPath(e.Name)
	case srv6.KindPolicy:
		return path("policies/policy", tree.UintValue(uint64(e.Policy.Color)), tree.StringValue(e.Policy.Endpoint.String()))
	default:
		return path("srv6/config")
	}
}

func toSettings(root tree.Node) srv6.Settings {
	s := decode[binding.Srv6](root.Child("srv6"))
	return srv6.Settings{
		Locator:  s.GetLocator(),
		Prefix:   prefix(s.GetPrefix()),
		Source:   address(s.GetSourceAddress()),
		ViaZebra: s.GetInstallVia() == binding.Nrpd_InstallVia_zebra,
		FastPath: s.GetFastPath(),
		ICMPRate: s.GetIcmpRateLimit(),
	}
}

var flavors = map[binding.E_Nrpd_Flavor]srv6.Flavors{
	binding.Nrpd_Flavor_psp: srv6.PSP,
	binding.Nrpd_Flavor_usp: srv6.USP,
	binding.Nrpd_Flavor_usd: srv6.USD,
}

func toSID(n tree.Node) *srv6.SID {
	s := decode[binding.Srv6_Sid](n)
	sid := &srv6.SID{Address: address(s.GetAddress()), NRP: nrp.ID(s.GetNrp())}
	for _, flavor := range s.Flavors {
		sid.Flavors |= flavors[flavor]
	}
	for _, a := range entries[binding.Srv6_Sid_Adjacency](adjacencyList(n)) {
		sid.Adjacencies = append(sid.Adjacencies, srv6.Adjacency{Interface: a.GetInterface(), NextHop: address(a.GetNextHop())})
	}
	return sid
}

// SetPlane records the state of the data plane as a whole.
func (s *State) SetPlane(plane srv6.State) {
	s.putOwn(path("srv6"), &binding.Srv6{
		Prefix: optionalText(plane.Locator), LocatorError: optional(plane.LocatorError), Seg6Local: &plane.Seg6Local,
		FunctionBits: optional(plane.FunctionBits), FirstFunction: optional(plane.FirstFunction), LastFunction: optional(plane.LastFunction),
	})
}

// SamplePlane adds the counters of the data plane as a whole.
func (s *State) SamplePlane(plane srv6.State) {
	s.sample(path("srv6/state/counters"), &binding.Srv6_Counters{Repairs: &plane.Repairs, Resyncs: &plane.Resyncs})
}

var forwardings = map[srv6.Forwarding]binding.E_Sid_Forwarding{
	srv6.NotForwarding: binding.Sid_Forwarding_none,
	srv6.Seg6Local:     binding.Sid_Forwarding_seg6local,
	srv6.EBPF:          binding.Sid_Forwarding_ebpf,
}

// SetSID records the state of a SID, or with nil, that it is gone.
func (s *State) SetSID(name string, sid *srv6.SIDState) {
	if sid == nil {
		s.remove(sidPath(name))
		return
	}
	adjacencies := make(map[binding.Srv6_Sid_Adjacency_Key]*binding.Srv6_Sid_Adjacency, len(sid.Adjacencies))
	for _, a := range sid.Adjacencies {
		key := binding.Srv6_Sid_Adjacency_Key{Interface: a.Interface, NextHop: a.NextHop.String()}
		adjacencies[key] = &binding.Srv6_Sid_Adjacency{
			Interface: &key.Interface, NextHop: &key.NextHop, Up: &a.Up, LastError: optional(a.Reason),
		}
	}
	s.put(sidPath(name), &binding.Srv6_Sid{
		Address: optionalText(sid.Address), Installed: &sid.Installed, LastError: optional(sid.LastError),
		Forwarding: forwardings[sid.Forwarding], Adjacency: adjacencies,
	})
}

// SampleSIDs adds the counters of SIDs, by name.
func (s *State) SampleSIDs(counters map[string]srv6.Counters) {
	at := path("srv6/sids/sid/state/counters", tree.Value{})
	var c srv6.Counters
	sample := &binding.Srv6_Sid_Counters{InPkts: &c.InPackets, InOctets: &c.InOctets, DroppedPkts: &c.DroppedPackets}
	for sid := range sidList(s.Tree()).Entries() {
		var ok bool
		if c, ok = counters[sidName(sid)]; ok {
			at[2].Keys[0] = sid.Child("name").Value()
			must(s.editor.Replace(at, encodeAt(at, sample)))
		}
	}
}
