//go:build kernel

package srv6_test

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

type sids = map[string]*srv6.SID

func allocated(id nrp.ID, via ...srv6.Adjacency) *srv6.SID {
	return &srv6.SID{NRP: id, Adjacencies: via}
}

// addInTurn adds SIDs one by one, against the order of their names, so that
// allocating them all afresh would give each another's address.
func (r *rig) addInTurn(all sids) map[string]netip.Addr {
	r.tb.Helper()
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(all))) {
		r.apply(srv6.Change{SIDs: sids{name: all[name]}})
		r.awaitSID(name, "all adjacencies up", func(s srv6.SIDState) bool {
			return s.Installed && !slices.ContainsFunc(s.Adjacencies, func(a srv6.AdjacencyState) bool { return !a.Up })
		})
	}
	return r.addresses()
}

func (r *rig) addresses() map[string]netip.Addr {
	all := map[string]netip.Addr{}
	for name := range r.config.SIDs {
		state, _ := r.SID(name)
		all[name] = state.Address
	}
	return all
}

func (r *rig) expectAddresses(when string, want map[string]netip.Addr) {
	r.tb.Helper()
	if got := r.addresses(); !maps.Equal(got, want) {
		r.tb.Errorf("%s: the addresses are %v, want %v", when, got, want)
	}
}

func inPrefix(text string) srv6.Change {
	settings := settingsOf(fast)
	settings.Prefix = prefix(text)
	return srv6.Change{Settings: settings}
}

func (r *rig) reboot() {
	r.stop()
	lab.Check(r.tb, r.router.Do(srv6.Cleanup))
	r.start()
}

func TestUndoneMistakesGiveAddressesBack(t *testing.T) {
	r := newRig(t, fast)
	all := sids{"a": allocated(gold, north), "b": allocated(silver, south)}
	want := r.addInTurn(all)
	for _, mistake := range []string{"fc00:0:11::/48", "fc00:0:1::/64", "fc00::/32"} {
		r.apply(inPrefix(mistake))
		r.restart()
		r.apply(inPrefix(locator.String()))
		r.expectAddresses("after the prefix "+mistake, want)
	}

	r.apply(srv6.Change{SIDs: sids{"a": nil, "b": nil}})
	r.reboot()
	r.apply(srv6.Change{SIDs: sids{"other": allocated(gold, south)}})
	r.apply(srv6.Change{SIDs: all})
	r.apply(srv6.Change{SIDs: sids{"other": nil}})
	r.expectAddresses("after a deletion", want)
}

func TestFullLocatorReusesTheOldestAddress(t *testing.T) {
	r := newRig(t, fast)
	r.apply(inPrefix("fc00:0:7::/126"))
	was := r.addInTurn(sids{"a": allocated(gold, north), "b": allocated(gold, north), "c": allocated(gold, north)})
	r.apply(srv6.Change{SIDs: sids{"a": nil, "b": nil}})
	r.apply(srv6.Change{SIDs: sids{"d": allocated(gold, north)}})
	r.apply(srv6.Change{SIDs: sids{"a": allocated(gold, north)}})
	r.expectAddresses("in the end", map[string]netip.Addr{"a": was["a"], "c": was["c"], "d": was["b"]})
}

func TestLostStoreSwapsNoAddresses(t *testing.T) {
	r := newRig(t, fast)
	// This NRP's usual class is gold's, so it has another.
	const displaced = 0x4800 + gold
	r.apply(srv6.Change{Partitions: partitions{onNorth(displaced): {Bandwidth: nrp.Mbps}}})
	want := r.addInTurn(sids{
		"a": allocated(gold, north), "b": allocated(silver, north), "c": allocated(gold, south),
		"d": allocated(gold, north, south), "e": allocated(gold, northLocal), "f": allocated(displaced, north),
		"g": {NRP: gold, Flavors: srv6.USD, Adjacencies: []srv6.Adjacency{north}},
	})
	before := r.kernel()

	// A release before the ledger leaves nothing but the kernel.
	r.stop()
	r.allocated, r.ledger = &memory{}, &records{}
	r.start()
	r.expectAddresses("from the kernel", want)
	lab.Eventually(t, "the kernel as before", func() error { return r.kernelDiffers(before) })

	// Only the ledger tells twins apart, and outlasts a reboot.
	want = r.addInTurn(sids{"twin1": allocated(silver, south), "twin2": allocated(silver, south)})
	for when, restart := range map[string]func(){"after a restart": r.restart, "after a reboot": r.reboot} {
		r.allocated = &memory{}
		restart()
		r.expectAddresses(when, want)
	}
}

func TestLostStoreGuessesNothing(t *testing.T) {
	r := newRig(t, fast)
	was := r.addInTurn(sids{"a": allocated(gold, north), "b": allocated(silver, north), "gone": allocated(gold, south)})
	r.router.IP("link set north down")
	for _, name := range []string{"a", "b"} {
		r.awaitSID(name, "down", func(s srv6.SIDState) bool { return strings.Contains(s.LastError, "link is down") })
	}
	r.stop()
	r.allocated, r.ledger = &memory{}, &records{}
	r.remember(srv6.Change{SIDs: sids{"gone": nil, "new": allocated(silver, south)}})
	r.start()
	for name, addr := range r.addresses() {
		if !addr.IsValid() || slices.Contains(slices.Collect(maps.Values(was)), addr) {
			t.Errorf("SID %s has the address %s, and those before were %v", name, addr, was)
		}
	}
}

func TestOthersFunctionsAreLeftAlone(t *testing.T) {
	r := newRig(t, fast)
	r.router.IP(`route add blackhole fc00:0:1:8000::/49
		route add fc00:0:1:ffff::/64 dev south
		route add fc00:0:1:fffe::/80 dev south
		route add fc00:0:1:fffd:1::/80 dev south
		route add fc00:0:1:fffc::/63 dev south
		route add fc00:0:1:fffb::7/128 dev south
		addr add fc00:0:1:fffa::1/128 dev lo`)
	if got := r.addInTurn(sids{"a": allocated(gold, north)})["a"]; got != ip("fc00:0:1:fff9::") {
		t.Errorf("the SID has the address %s", got)
	}
	r.refuse(sidChange("fc00:0:1:ffff::", north), "fc00:0:1:ffff::/64")
	r.refuse(sidChange("fc00:0:1:fffe::", north), "fc00:0:1:fffe::/80")

	// A line that was there first goes on, and the operator is told.
	warned := func() bool { return strings.Contains(strings.Join(r.State().Warnings, ""), "fc00:0:1:fff9::/64") }
	r.router.IP("route add fc00:0:1:fff8::1/128 dev south\nroute add fc00:0:1:fff9::/64 dev south")
	lab.Until(t, "the warning", warned)
	r.restart()
	if s, _ := r.SID("a"); !s.Installed || !warned() {
		t.Errorf("after a restart the SID is %+v, and the warnings %q", s, r.State().Warnings)
	}
	if got := r.addInTurn(sids{"b": allocated(gold, north)})["b"]; got != ip("fc00:0:1:fff7::") {
		t.Errorf("the next SID has the address %s", got)
	}

	// After a reboot the other owner is first.
	r.reboot()
	r.awaitSID("a", "barred", func(s srv6.SIDState) bool { return strings.Contains(s.LastError, "fc00:0:1:fff9::/64") })
	r.router.IP("route del fc00:0:1:fff9::/64")
	r.awaitSID("a", "installed", installed)
}

func TestRefusedChangeTouchesNothing(t *testing.T) {
	r := newRig(t, fast)
	want := r.addInTurn(sids{"a": allocated(gold, north), "b": allocated(gold, south)})
	writes := r.allocated.writes() + r.ledger.writes()
	r.refuse(inPrefix("fc00:0:7::/127"), `SID "b"`, "all 1 functions")
	crowded := inPrefix("fc00:0:7::/126")
	crowded.SIDs = sids{"0": allocated(gold, north), "1": allocated(gold, north)}
	r.refuse(crowded, "all 3 functions")
	steering := policyChange(1, []string{"fc00:0:1:fffd::/128"})
	steering.SIDs = sids{"c": allocated(gold, north)}
	r.refuse(steering, `is the address of SID "c"`)
	if now := r.allocated.writes() + r.ledger.writes(); now != writes {
		t.Errorf("the refusals wrote %d times", now-writes)
	}

	// A change that is taken back uses up no function, and leaves no record.
	before, _ := r.ledger.Load()
	undo, err := r.Apply(srv6.Change{SIDs: sids{"x": allocated(gold, north), "a": nil}})
	lab.Check(t, err)
	lab.Check(t, undo())
	if after, _ := r.ledger.Load(); !maps.EqualFunc(before, after, slices.Equal) {
		t.Errorf("the ledger was %s, and is %s", before, after)
	}
	r.apply(srv6.Change{SIDs: sids{"c": allocated(gold, north)}})
	want["c"] = ip("fc00:0:1:fffd::")
	r.expectAddresses("in the end", want)
}

func TestRollbackIsNeverRefused(t *testing.T) {
	r := newRig(t, fast)
	was := r.addInTurn(sids{"a": allocated(gold, north), "b": allocated(gold, south)})
	r.router.TC("qdisc add dev west root handle 9000: pfifo")
	r.router.IP("route add fc00:0:1:aaaa::/64 dev south")
	r.allocated.fail = errors.New("the disk is full")
	c := sidChange("fc00:0:1:aaaa::", north)
	c.Rollback = true
	c.Partitions = partitions{{Link: "west", NRP: gold}: {Bandwidth: nrp.Mbps}, onNorth(9): {Bandwidth: 9 * nrp.Gbps}}
	c.SIDs["a"], c.SIDs["b"] = allocated(gold, north), allocated(gold, south)
	c.SIDs["a"].Former, c.SIDs["b"].Former = was["b"], was["a"]
	lab.Check(t, r.Check(c))
	r.apply(c)

	r.expectAddresses("after it", map[string]netip.Addr{"a": was["b"], "b": was["a"], "fc00:0:1:aaaa::": ip("fc00:0:1:aaaa::")})
	if s, _ := r.SID("fc00:0:1:aaaa::"); s.Installed || !strings.Contains(s.LastError, "not nrpd's") {
		t.Errorf("the SID under another's route is %+v", s)
	}
	onWest := func() bool {
		state, _ := r.Partition(srv6.PartitionKey{Link: "west", NRP: gold})
		return state.Installed
	}
	if onWest() {
		t.Error("a partition is installed under another's qdisc")
	}
	r.router.TC("qdisc del dev west root")
	lab.Until(t, "the partition", onWest)
}
