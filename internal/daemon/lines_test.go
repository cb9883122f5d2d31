package daemon

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/linetest"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// headend returns the configuration of node a, with a name and some lines.
func headend(t testing.TB, name string, records ...*lines.Record) string {
	t.Helper()
	config, err := tree.DecodeFile(yang.Schema(), "test", []byte(linetest.Base("a")+"system: {name: "+name+"}\n"), nil)
	lab.Check(t, err)
	return string(tree.AppendYAML(nil, linetest.With(t, config, "a", records...)))
}

func (r *rig) reload(text string) {
	r.t.Helper()
	r.write(text)
	lab.Check(r.t, r.d.Reload(r.t.Context()))
}

func (r *rig) wantTroubles(prefix, want string) {
	r.t.Helper()
	if got := r.troubles(prefix); got != want {
		r.t.Fatalf("the troubles are %q, want %q", got, want)
	}
}

func backTo(revision uint64, comment string, force bool) client.Change {
	return client.Change{SetOptions: gnmi.SetOptions{RollbackTo: &revision, Comment: comment, Force: force}}
}

func TestWhatKeepsLines(t *testing.T) {
	gold, tin := linetest.Record("a", "gold", 1), linetest.Record("a", "tin", 2)
	const drain = "drain: {node: true}\n"
	first := headend(t, "first", tin)
	kept := headend(t, "first", gold) + drain
	send := func(text string, change client.Change) func(*rig) {
		return func(r *rig) { lab.Check(r.t, r.set(text, change)) }
	}
	for name, c := range map[string]struct {
		act  func(*rig)
		want string
	}{
		"a reload":          {func(r *rig) { r.reload(headend(t, "new")) }, headend(t, "new", gold) + drain},
		"a restart":         {func(r *rig) { r.write(headend(t, "new", tin)); r.restart() }, headend(t, "new", gold) + drain},
		"an apply":          {func(r *rig) { r.apply(headend(t, "new", tin)) }, headend(t, "new", gold) + drain},
		"a rollback":        {send("", backTo(1, "", false)), kept},
		"a plain Set":       {send(first, client.Change{}), first},
		"a forced apply":    {send(first, client.Change{SetOptions: gnmi.SetOptions{FromFile: true, Force: true}}), first},
		"a forced rollback": {send("", backTo(1, "", true)), first},
		"a cancelled commit": {func(r *rig) {
			send(first, step(gnmi.CommitStart, "a", time.Hour))(r)
			send("", step(gnmi.CommitCancel, "a", 0))(r)
		}, kept},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, first)
			r.wantConfig(first)
			r.mustSet(kept)
			c.act(r)
			r.wantConfig(c.want)
			r.wantTroubles("config", "")
			r.wantTroubles("lines", "")
		})
	}
}

func TestOnlyTheUndoOfRelease01IsExact(t *testing.T) {
	const id = "line create gold ABCD2345"
	gold, tin := linetest.Record("a", "gold", 1), linetest.Record("a", "tin", 2)
	for name, c := range map[string]struct {
		// made is the comment of revision 3, which adds gold.
		made, comment string
		to            uint64
		ifRevision    *uint64
		exact         bool
	}{
		"the undo":            {id, "undoing " + id, 2, new(uint64(3)), true},
		"an operator's words": {"line card change", "undoing line card change", 2, new(uint64(3)), false},
		"more words":          {id, "undoing " + id + " by hand", 2, new(uint64(3)), false},
		"no condition":        {id, "undoing " + id, 2, nil, false},
		"another commit":      {id, "undoing line create tin ABCD2345", 2, new(uint64(3)), false},
		"two commits":         {id, "undoing " + id, 1, new(uint64(3)), false},
	} {
		t.Run(name, func(t *testing.T) {
			before, after := headend(t, "one", tin), headend(t, "one", gold, tin)
			r := newRig(t, headend(t, "one"))
			r.mustSet(before)
			lab.Check(t, r.set(after, client.Change{SetOptions: gnmi.SetOptions{Comment: c.made}}))
			undo := backTo(c.to, c.comment, false)
			undo.IfRevision = c.ifRevision
			lab.Check(t, r.set("", undo))
			if c.exact {
				after = before
			}
			r.wantConfig(after)
		})
	}
}

func TestRemainsOfALineAreRefused(t *testing.T) {
	const (
		named  = "nrps: [{id: %d, name: %s}]\n"
		policy = named + `policies: [{color: %[1]d, endpoint: "fc00:c::1", name: %[2]s}]` + "\n"
	)
	gold := linetest.Record("a", "gold", 5)
	plain := headend(t, "one")
	recordless, _, _ := strings.Cut(headend(t, "one", gold), "\nlines:")
	recordless += "\n"
	with := func(format string, id nrp.ID, name string) string { return plain + fmt.Sprintf(format, id, name) }
	for name, c := range map[string]struct {
		running, file string
		refused       bool
	}{
		"an export without records":     {plain, recordless, true},
		"the NRP, as on the tail":       {plain, with(named, 5, "gold"), true},
		"the policy":                    {plain, with(policy, 5, "gold"), true},
		"the rest of an NRP that stays": {with(named, 5, "gold"), recordless, true},
		"a policy of a forgotten line":  {plain, with(policy, 4, "tin"), true},
		"an NRP that no line has had":   {plain, with(policy, 6, "voice"), false},
		"another name":                  {plain, with(named, 5, "voice"), false},
		"a policy for the operator's":   {with(named, 4, "voice"), with(policy, 4, "voice"), false},
		"entries that are in force":     {recordless, recordless, false},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, headend(t, "one", gold))
			r.apply(recordless)
			r.mustSet(headend(t, "one", &lines.Record{Line: gold.Line, Node: "a", Stage: typed.LineStageDeleted}))
			r.mustSet(c.running)
			r.restart()
			file := c.file + "lsp-ping: {rate-limit: 7}\n"
			if !c.refused {
				r.apply(file)
				r.wantConfig(file)
				return
			}
			wantRefusal(t, r.set(file, client.Change{SetOptions: gnmi.SetOptions{FromFile: true}}), codes.InvalidArgument, "looks like part of line")
			r.write(file)
			if err := r.d.Reload(t.Context()); err == nil {
				t.Error("the reload took the file")
			}
			r.wantConfig(c.running)
		})
	}
}

func TestLinesCauseNoConflict(t *testing.T) {
	gold := linetest.Record("a", "gold", 1)
	r := newRig(t, headend(t, "one"))
	r.mustSet(headend(t, "two", gold))

	// The file has changed only in its lines, so the stored configuration stays.
	r.reload(headend(t, "one", gold))
	r.wantConfig(headend(t, "two", gold))

	limited := strings.Replace(headend(t, "one", gold), "bandwidth: 1M}", "bandwidth: 1M, queue-limit: 9000}", 1)
	for _, file := range []string{headend(t, "three"), limited} {
		r.write(file)
		if err := r.d.Reload(t.Context()); !errors.Is(err, errConflict) {
			t.Fatalf("got %v", err)
		}
	}
	r.apply(limited)
	r.wantTroubles("config", "")
	r.wantConfig(limited)
	r.reload(headend(t, "four"))
}

func TestReloadRefusesAnEditedLine(t *testing.T) {
	gold := linetest.Record("a", "gold", 1)
	export := headend(t, "one", gold)
	r := newRig(t, export)
	for file, cause := range map[string]string{
		strings.Replace(export, "bandwidth: 1M", "bandwidth: 5M", 1):                   "nrpctl line resize gold",
		strings.Replace(headend(t, "one"), `prefix: "fc00:a::/32"`, "locator: new", 1): "SIDs of line gold",
	} {
		r.write(file)
		if err := r.d.Reload(t.Context()); !strings.Contains(fmt.Sprint(err), cause) {
			t.Fatalf("got %v, want %q for\n%s", err, cause, file)
		}
		r.wantTroubles("config", "config-file-refused")
		wantRefusal(t, r.set(file, client.Change{SetOptions: gnmi.SetOptions{FromFile: true}}), codes.InvalidArgument, cause)
		r.wantConfig(export)
	}
}

func TestReloadWaitsForALineCommand(t *testing.T) {
	gold := linetest.Record("a", "gold", 1)
	r := newRig(t, headend(t, "one"))
	lab.Check(t, r.set(headend(t, "one", gold), step(gnmi.CommitStart, "a", time.Hour)))
	r.write(headend(t, "two"))
	if err := r.d.Reload(t.Context()); !errors.Is(err, errBadFile) {
		t.Fatalf("got %v", err)
	}
	lab.Check(t, r.set("", step(gnmi.CommitConfirm, "a", 0)))
	lab.Until(t, "the file", func() bool { return r.troubles("config") == "" })
	r.wantConfig(headend(t, "two", gold))
}

func TestStoreOfRelease01(t *testing.T) {
	old := func(name string, id nrp.ID) *lines.Record {
		return &lines.Record{Line: linetest.Record("a", name, id).InRelease01()}
	}
	gold, tin := old("gold", 1), old("tin", 2)
	plain, export := headend(t, "one"), headend(t, "one", gold)
	for name, c := range map[string]struct {
		// first is the file that 0.1 applied, and upgrade the one that the new daemon finds.
		first, upgrade, stored string
		commits                int
		conflict               bool
	}{
		"a plain file":                  {plain, plain, "one", 101, false},
		"an export":                     {export, export, "one", 101, false},
		"a plain file in conflict":      {plain, headend(t, "two"), "one", 101, false},
		"an edited export in conflict":  {export, headend(t, "two", gold), "one", 101, false},
		"a replaced export in conflict": {export, headend(t, "two"), "one", 3, false},
		"a true conflict":               {export, headend(t, "two", gold), "other", 3, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, c.first)
			for i := c.commits; i > 1; i-- {
				r.mustSet(headend(t, c.stored, linetest.Changed(tin, nrp.Rate(i)*nrp.Mbps)))
			}
			r.mustSet(headend(t, c.stored, tin))
			r.stop()
			s, _, err := store.Open(r.d.opts.StateDir, yang.Schema())
			lab.Check(t, err)
			status := s.Status()
			status.File.Own = 0
			lab.Check(t, errors.Join(s.SetStatus(status), s.Close()))
			r.write(c.upgrade)
			lab.Check(t, r.start())
			if c.conflict {
				r.wantTroubles("config", "config-conflict")
				return
			}
			r.wantTroubles("config", "")
			r.reload(headend(t, "three"))
			r.wantConfig(headend(t, "three", tin))
		})
	}
}

func TestRollbackHarmsNoLine(t *testing.T) {
	gold := linetest.Record("a", "gold", 1)
	slow := strings.Replace(headend(t, "one"), "100G", "1M", 1)
	r := newRig(t, slow)
	r.mustSet(strings.Replace(headend(t, "one"), "100G", "50G", 1))
	r.mustSet(headend(t, "one"))
	r.mustSet(headend(t, "one", gold))

	result, err := r.client.SetWithResult(t.Context(), backTo(3, "", false))
	if err != nil || result != (gnmi.SetResult{Revision: 4, Kept: true}) {
		t.Fatalf("got %+v, %v", result, err)
	}
	wantRefusal(t, r.set("", backTo(0, "", false)), codes.InvalidArgument, "line gold")
	wantRefusal(t, r.set("", backTo(1, "", false)), codes.InvalidArgument, "line gold")
	lab.Check(t, r.d.lock(t.Context()))
	r.plane.refuse = &srv6.RefusalError{Entry: srv6.Entry{Kind: srv6.KindLink, Name: "east"}, Err: errors.New("too slow")}
	r.d.unlock()
	wantRefusal(t, r.set("", backTo(2, "", false)), codes.InvalidArgument, "too slow; the link carries line gold")
	r.wantConfig(headend(t, "one", gold))
	lab.Check(t, r.set("", backTo(1, "", true)))
	r.wantConfig(slow)
}

func TestIncompleteLinesAreATrouble(t *testing.T) {
	gold, tin := linetest.Record("a", "gold", 1), linetest.Record("a", "tin", 2)
	whole := headend(t, "one", gold, tin)
	const policy = `policies: [{color: 1, endpoint: "fc00:c::1", %s}]`
	const partition = "links: [{name: east, partitions: [{nrp: 1, bandwidth: %s}]}]"
	sid, policies := typed.Path.SRv6().SIDs().Entry("gold/main").Tree(), typed.Path.Policies().Container()
	r := newRig(t, whole)
	message := func() string {
		return r.get("system/troubles/trouble/state/message", tree.StringValue("lines-incomplete")).Value().String()
	}
	for _, c := range []struct {
		update string
		delete tree.Path
		want   string
	}{
		{"{}", sid, "line gold is incomplete on this router: SID gold/main is missing"},
		{"{}", policies, "lines gold, tin are incomplete"},
		{`srv6: {sids: [{name: gold/main, address: "fc00:a:9::"}]}`, nil, "address is"},
		{fmt.Sprintf(partition, "500k"), nil, "bandwidth is 500k, not 1M"},
		{fmt.Sprintf(policy, "steer: [10.0.0.0/8]"), nil, "does not steer 2001:db8:1::/48"},
		{fmt.Sprintf(policy, `candidate-paths: [{discriminator: 1, segment-lists: [{id: 1, segments: ["fc00:a:1::"]}]}]`), nil, "segments is"},
		{"lines: [{name: gold, stage: proposed}]", sid, "SID gold/main is missing"},
		{"lines: [{name: gold, to: d}]", nil, "is damaged"},
		{fmt.Sprintf(partition, "5M"), nil, ""},
		{fmt.Sprintf(policy, `steer: [10.0.0.0/8, "2001:db8:1::/48"], drop-upon-invalid: true`), nil, ""},
		{"lines: [{name: gold, stage: proposed}]", gold.PolicyPath(gold.ToAddress).Tree(), ""},
		{"lines: [{name: gold, stage: deleted}]", sid, ""},
	} {
		change := client.Change{Update: []client.Put{{Node: r.parse(c.update)}}}
		if c.delete != nil {
			change.Delete = []tree.Path{c.delete}
		}
		lab.Check(t, r.set("", change))
		for range 2 {
			if got := message(); !strings.Contains(got, c.want) || c.want == "" && got != "" {
				t.Errorf("after %s and deleting %s: got %q, want %q", c.update, c.delete, got, c.want)
			}
			r.restart()
		}
		r.mustSet(whole)
		r.wantTroubles("lines", "")
	}
}

// BenchmarkReloadWithLines reports the time for each line, which must not grow with their number.
func BenchmarkReloadWithLines(b *testing.B) {
	for _, count := range []int{100, 1000, 10000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			var records []*lines.Record
			for i := range count {
				records = append(records, linetest.Record("a", fmt.Sprint("line", i), nrp.ID(i+1)))
			}
			r := newRig(b, headend(b, "first", records...))
			n := 0
			for b.Loop() {
				n++
				r.reload(headend(b, fmt.Sprint("n", n)))
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(n*count), "ns/line")
		})
	}
}
