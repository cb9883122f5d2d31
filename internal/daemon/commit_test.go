package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// withRate is a configuration with one partition of that many Mbit/s.
func withRate(megabits int) string {
	return fmt.Sprintf("nrps: [{id: 1}]\nlinks: [{name: a, capacity: 1G, partitions: [{nrp: 1, bandwidth: %dM}]}]\n", megabits)
}

// wantRate checks both what clients see and what the plane was told.
func (r *rig) wantRate(megabits int) {
	r.t.Helper()
	r.wantConfig(withRate(megabits))
	r.plane.mu.Lock()
	defer r.plane.mu.Unlock()
	if p := r.plane.partitions[srv6.PartitionKey{Link: "a", NRP: 1}]; p == nil || p.Bandwidth != nrp.Rate(megabits)*nrp.Mbps || len(r.plane.links) != 1 {
		r.t.Fatalf("the plane has %+v on %d links, want %dM on one", p, len(r.plane.links), megabits)
	}
}

// failing is a feature that fails after the plane has been changed.
type failing struct{ err error }

var errPanic = errors.New("a bug")

func (f *failing) Configure(*feature.Change) error {
	if errors.Is(f.err, errPanic) {
		panic(f.err)
	}
	return f.err
}

func (f *failing) Run(context.Context) error { return nil }

func TestFailedCommitChangesNothing(t *testing.T) {
	last := &failing{}
	refusal := &srv6.RefusalError{Entry: srv6.Entry{Kind: srv6.KindLink, Name: "b"}, Err: errors.New("a foreign qdisc")}
	bigger := strings.Replace(withRate(20), "links: [", "system: {name: other}\nlinks: [{name: b}, ", 1)

	r := newAlteredRig(t, withRate(10), func(all []feature.Feature) []feature.Feature { return append(all, last) })
	for _, c := range []struct {
		config      string
		where       func() *error
		fault       error
		code        codes.Code
		explanation string
	}{
		{withRate(999), func() *error { return new(error) }, nil, codes.InvalidArgument, "partition[nrp=1]/config/bandwidth: 999M does not fit: only 990M is left"},
		{bigger, func() *error { return &r.plane.refuse }, refusal, codes.InvalidArgument, "/links/link[name=b]: a foreign qdisc"},
		{bigger, func() *error { return &r.plane.fail }, errors.New("netlink: out of memory"), codes.Internal, "out of memory"},
		{bigger, func() *error { return &last.err }, errors.New("address in use"), codes.Internal, "address in use"},
		{bigger, func() *error { return &last.err }, errPanic, codes.Internal, "internal error"},
	} {
		inject := func(fault error) {
			lab.Check(t, r.d.lock(t.Context()))
			defer r.d.unlock()
			*c.where() = fault
		}
		inject(c.fault)
		before, _ := r.d.Snapshot()
		wantRefusal(t, r.set(c.config, client.Change{}), c.code, c.explanation)
		if after, _ := r.d.Snapshot(); !tree.Equal(before, after) {
			t.Errorf("%s: state has changed to %s", c.explanation, tree.AppendJSON(nil, after, tree.JSONOptions{}))
		}
		r.wantRate(10)
		inject(nil)
		r.restart()
		r.wantRate(10)
		if r.revision() != 1 {
			t.Errorf("%s: the stored revision is %d", c.explanation, r.revision())
		}
	}
}

func TestHistoryAndRollback(t *testing.T) {
	r := newRig(t, withRate(10))
	lab.Check(t, r.set(withRate(20), client.Change{SetOptions: gnmi.SetOptions{Comment: "more"}}))
	r.mustSet(withRate(20))
	r.restart()
	back := func(revision uint64) error {
		return r.set("", client.Change{SetOptions: gnmi.SetOptions{RollbackTo: &revision}})
	}
	wantRefusal(t, back(9), codes.NotFound, "the history reaches from 0 to 2")
	lab.Check(t, back(1))
	r.wantRate(10)

	var got []string
	for commit := range r.get("system/commits/commit").Entries() {
		state := commit.Child("state")
		got = append(got, fmt.Sprint(commit.Keys(), " ", state.Child("source").Value(), " ", state.Child("comment").Value(), " ", state.Child("changes").Values()))
	}
	const leaf = "[change /links/link[name=a]/partitions/partition[nrp=1]/config/bandwidth]"
	want := []string{"[1] file  [add /nrps/nrp[id=1] add /links/link[name=a]]", "[2] gnmi more " + leaf, "[3] rollback back to revision 1 " + leaf}
	if !slices.Equal(got, want) {
		t.Errorf("the history is\n%q, want\n%q", got, want)
	}
	for _, line := range []string{`@local paths="[replace /]" revision=2`, `rollback-to=9 refused=`} {
		if !strings.Contains(r.log(), line) {
			t.Errorf("no audit line has %s:\n%s", line, r.log())
		}
	}
}

func TestConditionalSet(t *testing.T) {
	r := newRig(t, withRate(10))
	ifUnchanged := client.Change{SetOptions: gnmi.SetOptions{IfRevision: new(r.revision())}}
	lab.Check(t, r.set(withRate(20), ifUnchanged))
	wantRefusal(t, r.set(withRate(30), ifUnchanged), codes.Aborted, "it is at revision 2, not 1")
	r.wantRate(20)
}

func step(action gnmi.CommitAction, id string, timeout time.Duration) client.Change {
	return client.Change{Commit: gnmi.Commit{Action: action, ID: id, Timeout: timeout}}
}

func TestConfirmedCommit(t *testing.T) {
	r := newRig(t, withRate(10))
	pending := func() bool { return r.get("system/pending-commit").Exists() }
	wantRefusal(t, r.set("", step(gnmi.CommitConfirm, "a", 0)), codes.FailedPrecondition, "no commit waits")

	lab.Check(t, r.set(withRate(20), step(gnmi.CommitStart, "a", time.Hour)))
	r.restart()
	r.wantRate(20)
	wantRefusal(t, r.set(withRate(30), client.Change{}), codes.FailedPrecondition, `commit "a" by`)
	wantRefusal(t, r.set(withRate(30), step(gnmi.CommitStart, "b", time.Hour)), codes.FailedPrecondition, `commit "a" by`)
	wantRefusal(t, r.set("", step(gnmi.CommitConfirm, "b", 0)), codes.InvalidArgument, `is "a", not "b"`)
	lab.Check(t, r.set("", step(gnmi.CommitConfirm, "a", 0)))
	r.restart()
	if pending() {
		t.Fatal("a confirmed commit is still pending")
	}

	lab.Check(t, r.set(withRate(30), step(gnmi.CommitStart, "c", time.Hour)))
	lab.Check(t, r.set("", step(gnmi.CommitCancel, "c", 0)))
	r.wantRate(20)

	lab.Check(t, r.set(withRate(40), step(gnmi.CommitStart, "d", time.Hour)))
	lab.Check(t, r.set("", step(gnmi.CommitExtend, "d", time.Millisecond)))
	lab.Until(t, "the rollback", func() bool { return !pending() })
	r.wantRate(20)
}

func TestDeadlinePassesWhileStopped(t *testing.T) {
	r := newRig(t, withRate(10))
	// A kernel that fails keeps the rollback from happening before the stop.
	lab.Check(t, r.set(withRate(20), step(gnmi.CommitStart, "a", time.Hour)))
	lab.Check(t, r.d.lock(t.Context()))
	r.plane.fail = errors.New("out of memory")
	r.d.unlock()
	lab.Check(t, r.set("", step(gnmi.CommitExtend, "a", time.Millisecond)))
	lab.Until(t, "the trouble", func() bool { return r.troubles("rollback") == "rollback-failed" })
	r.wantRate(20)

	r.restart()
	r.wantRate(10)
	if r.get("system/pending-commit").Exists() {
		t.Error("the commit is still pending")
	}
}

func TestEntriesThatAreNotInstalledAreOneTrouble(t *testing.T) {
	r := newRig(t, "links: [{name: a}, {name: b}]\n")
	message := func() string {
		return r.get("system/troubles/trouble/state/message", tree.StringValue("links-not-installed")).Value().String()
	}
	if got := message(); !strings.HasPrefix(got, "2 links are not installed, such as link ") {
		t.Errorf("the message is %q", got)
	}
	r.mustSet("links: [{name: b}]")
	if message() != `link "b" is not installed: there is no kernel` {
		t.Errorf("the message is %q", message())
	}
	r.mustSet("{}")
	if r.troubles("") != "" || r.get("links").Exists() {
		t.Errorf("troubles %q, or the links' state, outlive their cause", r.troubles(""))
	}
}
