package index

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

const (
	proposed = typed.LineStageProposed
	changing = typed.LineStageChanging
	deleted  = typed.LineStageDeleted
)

func TestDigestBytesAreFixed(t *testing.T) {
	l := line("a", 7, 9)
	l.Hops = l.Hops[:1]
	hash := sha256.Sum256(testkit.Hex(`
		0000000000000001 61  0000000000000007
		0000000000000003 706531  0000000000000010 fc000001000000000000000000000001
		0000000000000003 706533  0000000000000010 fc000003000000000000000000000001
		00000000000f4240
		0000000000000001  0000000000000004 0a000700 0000000000000018
		0000000000000000
		0000000000000001
		  0000000000000003 706531  0000000000000001 61
		  0000000000000010 fe800000000000000000000000000001  0000000000000010 fc000001000000000000000000000009
		  0000000000000002 7032  0000000000000001 62
		  0000000000000010 fe800000000000000000000000000002  0000000000000000
		0000000000000000`))
	want := Digest(binary.BigEndian.Uint64(hash[:]))
	same(t, "the digest", digestOf(l), want)

	l = withID(l, "A")
	l.Version, l.Description, l.Hops[0].RenamedSID = 3, "gold", true
	same(t, "the digest with what nrpd 0.1 cannot store", digestOf(l), want)
}

func TestSummary(t *testing.T) {
	n := newNode(t, 9)
	a, b := line("a", 7, 9), line("b", 8, 8)
	b.From, b.FromAddress, b.Hops[0].Node = "pe0", sid(9, 1), "pe0"
	n.commit(put(a, ""), put(b, ""))
	da, db := digestOf(a), digestOf(b)
	same(t, "the summary", n.summary(), Summary{
		Records: 2, HighestNRP: 8, Names: []string{"pe0", "pe1"},
		ByHeadend: map[string]Digest{"pe1": da, "pe0": db}, ByNode: map[string]Digest{"pe1": da, "p2": da, "pe3": da},
	})
	n.commit(remove(a), remove(b))
	same(t, "the summary", n.summary(), Summary{HighestNRP: 8, ByHeadend: map[string]Digest{}, ByNode: map[string]Digest{}})

	n.commit(put(line("c", 20, 7), proposed))
	same(t, "the highest NRP with a proposal", n.summary().HighestNRP, 20)
	n.commit(remove(line("c", 20, 7)))
	n.restart()
	same(t, "the highest NRP after the proposal", n.summary().HighestNRP, 8)
}

func TestStagesExpire(t *testing.T) {
	n := newNode(t, 9)
	for i, expires := range []time.Time{{}, n.now, n.now.Add(time.Minute), n.now.Add(2 * time.Hour), n.now.Add(3 * time.Hour)} {
		n.commit(putRecord(&lines.Record{Line: line(fmt.Sprint(i), nrp.ID(i+1), i+2), Stage: changing, Expires: expires}))
	}
	same(t, "changing and interrupted", [2]int{n.summary().Changing, n.summary().Interrupted}, [2]int{2, 3})
	n.wait(time.Minute)
	same(t, "changing and interrupted", [2]int{n.summary().Changing, n.summary().Interrupted}, [2]int{1, 4})
}

func TestDamagedRecordStillClaims(t *testing.T) {
	n := newNode(t, 9)
	l := line("a", 7, 9)
	l.Hops[0].Node = "elsewhere"
	n.commit(put(l, ""), func(e *tree.Editor) error {
		return errors.Join(e.Delete(l.NRPPath().Tree()), e.Delete(typed.Path.Policies().Container()))
	})
	ids := Identifiers{SIDs: []netip.Addr{sid(1, 9), sid(2, 9)}, NRPs: []nrp.ID{7}}
	taken, err := n.Taken(t.Context(), ids)
	lab.Check(t, err)
	same(t, "what is taken", taken, ids)
	if s := n.summary(); s.Records != 1 || s.ByHeadend["pe1"] == s.ByNode["pe1"] {
		t.Errorf("the summary hides the damage: %+v", s)
	}
}

func TestNRPsAndLearnedColorsAreTaken(t *testing.T) {
	n := newNode(t, 9)
	n.commit(func(e *tree.Editor) error { return typed.Path.NRPs().Entry(2).Config().Name().Set(e, "gold") })
	n.publish(func(e *tree.Editor) error {
		return typed.Path.Policies().Entry(3, sid(3, 1)).State().Active().Set(e, true)
	})
	taken, err := n.Taken(t.Context(), Identifiers{NRPs: []nrp.ID{1, 2, 3, 4}})
	lab.Check(t, err)
	same(t, "the taken NRPs", taken.NRPs, []nrp.ID{2, 3})
}

func TestFreedSIDsRestAndComeLast(t *testing.T) {
	n := newNode(t, 5)
	n.wantFree(9, 0, 5, 4, 3, 2)
	n.wantFree(3, 7, 3, 2, 5)
	a, b := line("a", 1, 5), line("b", 2, 4)
	n.commit(put(a, ""), put(b, ""))
	n.commit(remove(b))
	n.wait(time.Second)
	n.commit(remove(a))
	n.restart()
	n.wantFree(9, 0, 3, 2)
	n.wait(HoldDown - time.Second)
	n.wantTaken(true, sid(1, 5), sid(2, 5))
	n.wantTaken(false, sid(1, 4), sid(2, 4))
	n.wait(time.Second)
	n.wantFree(9, 0, 3, 2, 4, 5)
	n.wantFree(3, 0, 3, 2, 4)
	n.wait(freedMemory)
	n.wantFree(9, 0, 5, 4, 3, 2)
}

func TestFreeSIDsNeedsALocator(t *testing.T) {
	at := typed.Path.SRv6().State()
	for want, change := range map[string]edit{
		"no SRv6 prefix":        func(e *tree.Editor) error { return e.Delete(at.Prefix().Tree()) },
		"17 bits up to 0x9 do ": func(e *tree.Editor) error { return at.FunctionBits().Set(e, 17) },
		"3 bits up to 0x9 do ":  func(e *tree.Editor) error { return at.FunctionBits().Set(e, 3) },
	} {
		n := newNode(t, 9)
		n.publish(change)
		if _, err := n.FreeSIDs(t.Context(), 1, 0); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	newNode(t, 0).wantFree(1, 3)
}

func TestAllocatedAddressesAreRemembered(t *testing.T) {
	n := newNode(t, 9)
	at := typed.Path.SRv6().SIDs().Entry("mine")
	n.commit(func(e *tree.Editor) error { return at.Config().NRP().Set(e, 1) })
	n.publish(func(e *tree.Editor) error { return at.State().Address().Set(e, sid(1, 9)) })
	n.wantFree(1, 0, 8)
	n.publish(func(e *tree.Editor) error { return at.State().Address().Set(e, sid(1, 8)) })
	n.commit(func(e *tree.Editor) error { return e.Delete(at.Tree()) })
	n.publish(func(e *tree.Editor) error { return e.Delete(at.Tree()) })
	n.restart()
	n.wantFree(1, 0, 7)
}

func TestOnlyProposedSIDsAreFreeAtOnce(t *testing.T) {
	n := newNode(t, 9)
	old, moved := line("a", 1, 9), line("a", 1, 8)
	n.commit(put(old, proposed))
	n.commit(remove(old))
	n.wantTaken(false, sid(1, 9), sid(2, 9))

	n.commit(put(old, proposed))
	n.commit(put(old, ""))
	n.commit(put(moved, proposed))
	n.commit(put(old, ""))
	n.wantTaken(false, sid(1, 8), sid(2, 8))

	// A line that is in service keeps its SIDs while a new rate is proposed.
	n.wait(time.Hour)
	n.commit(put(old, proposed))
	n.commit(remove(old))
	n.wantTaken(true, sid(1, 9), sid(2, 9))

	n.commit(put(moved, proposed))
	n.restart()
	n.commit(remove(moved))
	n.wantTaken(true, sid(1, 8), sid(2, 8))
}

func TestClockThatStepsBackDelaysOnce(t *testing.T) {
	for _, restart := range []bool{false, true} {
		n := newNode(t, 9)
		n.commit(put(line("a", 1, 9), ""))
		n.commit(remove(line("a", 1, 9)))
		n.wait(-1000 * time.Hour)
		if restart {
			n.restart()
		}
		n.wantTaken(true, sid(1, 9))
		n.wait(HoldDown)
		n.wantTaken(false, sid(1, 9))
	}
}

func (n *node) delete(l *lines.Line) {
	n.commit(put(l, deleted))
	n.wantDeleted(true, l)
	n.commit(remove(l))
}

func TestTombstones(t *testing.T) {
	n := newNode(t, 9)
	bare := line("a", 1, 9)
	first, second := withID(bare, "A"), withID(bare, "B")

	// A line that leaves the node is not deleted.
	n.commit(put(first, ""))
	n.commit(remove(first))
	n.wantDeleted(false, first, bare)

	n.delete(first)
	n.restart()
	n.wantDeleted(true, first, bare)
	n.wantDeleted(false, second, line("a", 2, 9), line("b", 1, 9))

	// nrpctl 0.1 creates a line of the same name and NRP, which later moves away.
	n.commit(put(bare, ""))
	n.wantDeleted(false, first, bare)
	n.commit(remove(bare))
	n.restart()
	n.wantDeleted(true, first)
	n.wantDeleted(false, bare, second)

	n.delete(bare)
	n.wantDeleted(true, bare, second)
	n.commit(put(second, ""))
	n.wantDeleted(false, bare, second)
	n.commit(remove(second))
	n.restart()
	n.wantDeleted(false, bare, second)

	n.commit(put(second, deleted))
	n.commit(put(withID(line("a", 2, 8), "C"), proposed))
	n.wantDeleted(true, second, bare)
}

func TestFailedCommitsDoNoHarm(t *testing.T) {
	n := newNode(t, 9)
	gone, live := line("gone", 1, 9), line("live", 2, 8)
	n.delete(gone)
	n.commit(put(live, ""))
	n.attempt(put(gone, ""), put(live, deleted))
	n.attempt(remove(live))
	n.restart()
	n.wantDeleted(true, gone)
	n.wantDeleted(false, live)
	n.wait(time.Hour)
	n.wantTaken(true, sid(1, 8), sid(2, 8))
}

func TestWritesOnlyWhatChangesAndRetries(t *testing.T) {
	n := newNode(t, 9)
	l := line("a", 1, 9)
	n.commit(put(l, proposed))
	same(t, "the writes for a proposal", n.store.saves, 0)
	n.commit(put(l, changing))
	n.commit(put(l, ""))
	n.commit(put(l, deleted))
	same(t, "the writes for a line's life", n.store.saves, 1)

	n.store.full = true
	n.commit(remove(l))
	n.wantDeleted(true, l)
	if err := n.Observe(n.config, n.config); !errors.Is(err, errFull) {
		t.Errorf("got %v, want %v", err, errFull)
	}
	n.store.full = false
	n.commit()
	n.restart()
	n.wantDeleted(true, l)
	n.wantTaken(true, sid(2, 9))

	n.wait(freedMemory)
	n.commit()
	same(t, "the writes after entries have expired", n.store.saves, 2)
	n.commit(put(line("b", 2, 8), ""))
	same(t, "the stored entries", len(n.store.entries), 2)
}

func TestMemoryIsBounded(t *testing.T) {
	n := newNode(t, 9)
	for i := range maxRemembered + 1 {
		n.memory.tombstones.add(CreationOf(&lines.Line{Parameters: lines.Parameters{Name: "a", From: "pe1", NRP: nrp.ID(i + 1)}}))
		n.memory.freed.add([]netip.Addr{sid(2+i>>16, i&0xffff)}, n.now)
	}
	n.commit()
	same(t, "the stored entries", len(n.store.entries), 2*maxRemembered)
	n.wantDeleted(false, line("a", 1, 9))
	n.wantDeleted(true, line("a", 2, 9))
	n.wantTaken(false, sid(2, 0))
	n.wantTaken(true, sid(2, 1))
}

// storedMemory has the format that every later release must read.
func storedMemory() map[string][]byte {
	return map[string][]byte{
		"highest-nrp":              {0, 0, 1, 0},
		"deleted/0000000000000001": []byte(`{"id":"AAAAAAAAAAAAAAAA","name":"a","from":"pe1","nrp":1}`),
		"freed/fc00:2::9":          testkit.Hex("18fae27693b40000"),
	}
}

func TestDamagedEntriesAreSkipped(t *testing.T) {
	n := newNode(t, 9)
	n.store.entries = storedMemory()
	for _, key := range []string{"deleted/0000000000000002", "deleted/2", "freed/fc00:2::8", "freed/x", "other"} {
		n.store.entries[key] = []byte("{}")
	}
	n.restart()
	same(t, "the highest NRP", n.summary().HighestNRP, 256)
	n.wantDeleted(true, withID(line("a", 1, 9), "A"))
	n.wantTaken(true, sid(2, 9))
	n.wantTaken(false, sid(2, 8))
	if log := n.log.String(); !strings.Contains(log, "WARN") || !strings.Contains(log, "count=5") {
		t.Errorf("the log is %q", log)
	}
}

func FuzzStoredMemory(f *testing.F) {
	for key, value := range storedMemory() {
		f.Add(key, value)
	}
	f.Add("deleted/ffffffffffffffff", []byte(`{"name":"b","from":"pe1","nrp":2}`))
	f.Fuzz(func(t *testing.T, key string, value []byte) {
		n := newNode(t, 9)
		n.store.entries = storedMemory()
		n.store.entries[key] = value
		n.restart()
		l := withID(line("b", 2, 8), "B")
		n.delete(l)
		n.restart()
		n.wantDeleted(true, l)
		n.wantTaken(true, sid(2, 8))
		n.wait(HoldDown)
		n.wantTaken(false, sid(2, 8), sid(2, 9))
	})
}

func steer(color uint32, name string, prefixes ...netip.Prefix) edit {
	return func(e *tree.Editor) error {
		at := typed.Path.Policies().Entry(color, sid(3, 1)).Config()
		return errors.Join(at.Name().Set(e, name), at.Steer().Set(e, prefixes...))
	}
}

func TestOverlapsNameTheLine(t *testing.T) {
	n := newNode(t, 9)
	n.commit(put(line("a", 1, 9), ""), steer(2, "a", prefix("10.0.0.0/16"), prefix("11.0.0.0/8")))
	asked := prefix("10.0.0.0/23")
	got, err := n.Overlaps(t.Context(), []netip.Prefix{asked, prefix("::/0")})
	lab.Check(t, err)
	same(t, "the overlaps", got, []Overlap{{asked, prefix("10.0.0.0/16"), 2, ""}, {asked, prefix("10.0.1.0/24"), 1, "a"}})
}
