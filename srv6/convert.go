package srv6

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/endpoint"
	"github.com/nrpd/nrpd/srv6/internal/headend"
	"github.com/nrpd/nrpd/srv6/internal/pass"
	"github.com/nrpd/nrpd/srv6/internal/sched"
)

// edit is a [Change] in the parts' own types, which are free to change between
// releases.
type edit struct {
	settings *Settings
	// locator is the one that the settings name. It is nil if they are.
	locator    *endpoint.Locator
	links      map[string]*sched.Link
	partitions map[sched.Key]*sched.Partition
	sids       map[string]*endpoint.SID
	policies   map[headend.Key]*headend.Policy
	rollback   bool
}

func newEdit(c Change, locator *endpoint.Locator) edit {
	same := func(name string) string { return name }
	return edit{
		settings: c.Settings, locator: locator, rollback: c.Rollback,
		links:      convertMap(c.Links, same, func(l *Link) sched.Link { return sched.Link(*l) }),
		partitions: convertMap(c.Partitions, func(k PartitionKey) sched.Key { return sched.Key(k) }, func(p *Partition) sched.Partition { return sched.Partition(*p) }),
		sids:       convertMap(c.SIDs, same, endpointSID),
		policies:   convertMap(c.Policies, func(k PolicyKey) headend.Key { return headend.Key(k) }, headendPolicy),
	}
}

// convertMap keeps nil entries, which are deletions.
func convertMap[K, L comparable, V, W any](from map[K]*V, key func(K) L, value func(*V) W) map[L]*W {
	to := make(map[L]*W, len(from))
	for k, v := range from {
		var converted *W
		if v != nil {
			converted = new(value(v))
		}
		to[key(k)] = converted
	}
	return to
}

func convertSlice[V, W any](from []V, convert func(V) W) []W {
	if len(from) == 0 {
		return nil
	}
	to := make([]W, len(from))
	for i, v := range from {
		to[i] = convert(v)
	}
	return to
}

// These fail to compile if the two packages number the flavors differently.
var (
	_ = [1]bool{}[PSP-Flavors(endpoint.PSP)]
	_ = [1]bool{}[USP-Flavors(endpoint.USP)]
	_ = [1]bool{}[USD-Flavors(endpoint.USD)]
)

func endpointSID(s *SID) endpoint.SID {
	sid := endpoint.SID{
		Behavior: endpoint.EndNRP, Address: s.Address, NRP: s.NRP, Flavors: endpoint.Flavors(s.Flavors), Former: s.Former,
		Adjacencies: convertSlice(s.Adjacencies, func(a Adjacency) endpoint.Adjacency { return endpoint.Adjacency(a) }),
	}
	if len(s.Routers) > 0 {
		sid.Routers = convertSlice(s.Adjacencies, func(a Adjacency) netip.Addr { return s.Routers[a] })
	}
	return sid
}

func headendPolicy(p *Policy) headend.Policy {
	lists := convertSlice(p.Lists, func(l SegmentList) bpf.List { return bpf.List{Weight: l.Weight, Segments: slices.Clone(l.Segments)} })
	return headend.Policy{Steer: p.Steer, Lists: lists, Bypass: p.Bypass}
}

func statusOf(err error) Status { return Status{Installed: err == nil, LastError: pass.Message(err)} }

func schedEntry(key sched.Key) Entry {
	if key.NRP == 0 {
		return Entry{Kind: KindLink, Name: key.Link}
	}
	return Entry{Kind: KindPartition, Name: key.Link, NRP: key.NRP}
}

func sidEntry(name string) Entry { return Entry{Kind: KindSID, Name: name} }

func policyEntry(key headend.Key) Entry { return Entry{Kind: KindPolicy, Policy: PolicyKey(key)} }

// asRefusal turns a part's refusal into the public one. It returns other errors as they are.
func asRefusal[K any](err error, entry func(K) Entry) error {
	if r, ok := errors.AsType[*pass.Refusal[K]](err); ok {
		return &RefusalError{entry(r.Key), r.Err}
	}
	return err
}
