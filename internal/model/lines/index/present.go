package index

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/sidalloc"
	"github.com/nrpd/nrpd/nrp"
)

// present indexes one snapshot.
type present struct {
	root    typed.Root
	source  netip.Addr
	records *records
	// addresses counts the node's SIDs, and the records, that have each address.
	addresses counts[netip.Addr]
	colors    counts[uint32]
	steering  map[policyKey]steering
}

func newPresent() *present {
	return &present{records: newRecords(), addresses: counts[netip.Addr]{}, colors: counts[uint32]{}, steering: map[policyKey]steering{}}
}

// update moves to another snapshot. It returns the addresses that the node has taken
// from allocated SIDs that remain, which no commit shows.
func (p *present) update(root typed.Root) (lost []netip.Addr) {
	before := p.root
	p.root = root
	p.source = root.SRv6().State().SourceAddress().Get()
	if !p.source.IsValid() {
		p.source = root.SRv6().Config().SourceAddress().Get()
	}
	p.records.locate(p.source, root.SRv6().State().Prefix().Get())
	for was, is := range root.Lines().ChangesSince(before.Lines()) {
		if was.Exists() {
			p.addresses.add(-1, p.records.remove(was.Name()).sids...)
		}
		if r := readRecord(is); r != nil {
			p.records.add(r)
			p.addresses.add(1, r.sids...)
		}
	}
	for was, is := range root.SRv6().SIDs().ChangesSince(before.SRv6().SIDs()) {
		p.addresses.add(-1, addressesOf(was)...)
		p.addresses.add(1, addressesOf(is)...)
		allocated := is.Exists() && !was.Config().Address().Exists() && !is.Config().Address().Exists()
		if old := was.State().Address().Get(); allocated && old.IsValid() && old != is.State().Address().Get() {
			lost = append(lost, old)
		}
	}
	for was, is := range root.Policies().ChangesSince(before.Policies()) {
		if was.Exists() {
			p.colors.add(-1, was.Color())
		}
		if is.Exists() {
			p.colors.add(1, is.Color())
		}
		p.updateSteering(was, is)
	}
	return lost
}

func addressesOf(sid typed.SRv6SID) []netip.Addr {
	return filter([]netip.Addr{sid.Config().Address().Get(), sid.State().Address().Get()}, netip.Addr.IsValid)
}

// claims reports whether the node uses an address, or one of its records names it.
func (p *present) claims(addr netip.Addr) bool {
	return p.addresses[addr] > 0 || addr == p.source && addr.IsValid()
}

func (p *present) usesNRP(id nrp.ID) bool {
	return p.records.nrps[id] > 0 || p.colors[uint32(id)] > 0 || p.root.NRPs().Entry(id).Exists()
}

// errLocator marks a node that cannot have new SIDs until its locator is corrected.
var errLocator = errors.New("no usable locator")

func (p *present) locator() (sidalloc.Locator, error) {
	state := p.root.SRv6().State()
	l := sidalloc.Locator{
		Prefix: state.Prefix().Get(), FunctionBits: state.FunctionBits().Get(),
		FirstFunction: max(state.FirstFunction().Get(), 1), LastFunction: state.LastFunction().Get(),
	}
	switch {
	case !l.Prefix.IsValid():
		return l, fmt.Errorf("%w: the node has no SRv6 prefix in use", errLocator)
	case l.Prefix.Bits()+int(l.FunctionBits) > 128 || l.FunctionBits < 32 && l.LastFunction>>l.FunctionBits != 0:
		return l, fmt.Errorf("%w: functions of %d bits up to %#x do not fit %s", errLocator, l.FunctionBits, l.LastFunction, l.Prefix)
	}
	return l, nil
}

// counts is a map of sums that keeps no zeros.
type counts[K comparable] map[K]int

func (c counts[K]) add(n int, keys ...K) {
	for _, key := range keys {
		addTo(c, key, n)
	}
}

func addTo[K comparable, N int | Digest](sums map[K]N, key K, n N) {
	sums[key] += n
	if sums[key] == 0 {
		delete(sums, key)
	}
}
