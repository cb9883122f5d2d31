package index

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
)

const (
	maxNames = 8
	// maxStageTime is the furthest ahead that an expiry is believed, in case the clock has stepped back.
	maxStageTime = 2 * time.Hour
)

// record is what the index needs of a line's record, even of a damaged one.
type record struct {
	Creation
	stage   typed.LineStage
	expires time.Time
	sids    []netip.Addr
	// whole is nil if the record is damaged.
	whole *lines.Record
}

// readRecord returns nil if the entry does not exist.
func readRecord(entry typed.Line) *record {
	if !entry.Exists() {
		return nil
	}
	c := entry.Config()
	r := &record{
		Creation: Creation{lines.ID(c.ID().Get()), entry.Name(), c.From().Get(), c.NRP().Get()},
		stage:    c.Stage().Get(), expires: c.StageExpires().Get(),
	}
	for hop := range entry.Hops().All() {
		r.sids = append(r.sids, hop.Config().SID().Get(), hop.Config().PeerSID().Get())
	}
	for hop := range entry.BackupHops().All() {
		r.sids = append(r.sids, hop.Config().SID().Get(), hop.Config().PeerSID().Get())
	}
	r.sids = filter(r.sids, netip.Addr.IsValid)
	if whole, err := lines.Read(entry); err == nil {
		r.whole = whole
	}
	return r
}

func (c Creation) same(other Creation) bool { return c.parameters().SameCreation(other.parameters()) }

func (c Creation) parameters() *lines.Parameters {
	return &lines.Parameters{ID: c.ID, Name: c.Name, From: c.From, NRP: c.NRP}
}

// records holds a node's records, and keeps their summary up to date.
type records struct {
	byName map[string]*record
	staged set.Set[*record]
	nrps   counts[nrp.ID]
	// highest is the highest key of nrps, or a higher one that has gone.
	highest   nrp.ID
	byHeadend map[string]Digest
	// byNode is by headend, and then by each node of the line.
	byNode map[string]map[string]Digest
	// holders counts the names that the records give to a node with this source and locator.
	holders counts[string]
	source  netip.Addr
	locator netip.Prefix
}

func newRecords() *records {
	return &records{
		byName: map[string]*record{}, nrps: counts[nrp.ID]{}, holders: counts[string]{},
		byHeadend: map[string]Digest{}, byNode: map[string]map[string]Digest{},
	}
}

func (rs *records) add(r *record) {
	rs.byName[r.Name] = r
	rs.highest = max(rs.highest, r.NRP)
	if r.stage != "" {
		rs.staged.Add(r)
	}
	rs.count(1, r)
}

func (rs *records) remove(name string) *record {
	r := rs.byName[name]
	delete(rs.byName, name)
	delete(rs.staged, r)
	rs.count(-1, r)
	return r
}

// count adds a record to the sums if sign is 1, and takes it out if sign is -1.
func (rs *records) count(sign int, r *record) {
	rs.nrps.add(sign, r.NRP)
	rs.countHolder(sign, r)
	if r.whole == nil {
		// It is missing from byNode, so the digests differ even if every node has the same damage.
		addTo(rs.byHeadend, r.From, Digest(sign)*digestOfDamaged(r.Creation))
		return
	}
	digest := Digest(sign) * digestOf(r.whole.Line)
	addTo(rs.byHeadend, r.From, digest)
	if rs.byNode[r.From] == nil {
		rs.byNode[r.From] = map[string]Digest{}
	}
	for _, node := range r.whole.Nodes() {
		addTo(rs.byNode[r.From], node, digest)
	}
	if len(rs.byNode[r.From]) == 0 {
		delete(rs.byNode, r.From)
	}
}

func (rs *records) countHolder(sign int, r *record) {
	if r.whole == nil {
		return
	}
	if name := r.whole.Holder(rs.source, rs.locator); name != "" {
		rs.holders.add(sign, name)
	}
}

// locate sets what the records of nrpd 0.1 recognize their holder by.
func (rs *records) locate(source netip.Addr, locator netip.Prefix) {
	if source == rs.source && locator == rs.locator {
		return
	}
	rs.source, rs.locator = source, locator
	clear(rs.holders)
	for _, r := range rs.byName {
		rs.countHolder(1, r)
	}
}

func (rs *records) summary(node string, now time.Time) Summary {
	if rs.nrps[rs.highest] == 0 {
		rs.highest = 0
		for id := range rs.nrps {
			rs.highest = max(rs.highest, id)
		}
	}
	names := slices.Sorted(maps.Keys(rs.holders))
	s := Summary{
		Records: len(rs.byName), HighestNRP: rs.highest, Names: names[:min(len(names), maxNames)],
		ByHeadend: map[string]Digest{}, ByNode: map[string]Digest{},
	}
	maps.Copy(s.ByHeadend, rs.byHeadend)
	maps.Copy(s.ByNode, rs.byNode[node])
	latest := now.Add(maxStageTime)
	for r := range rs.staged {
		if r.expires.After(now) && !r.expires.After(latest) {
			s.Changing++
		} else {
			s.Interrupted++
		}
	}
	return s
}
