//go:build kernel || guest

package e2e

import (
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/nrpd/nrpd/internal/lsprpc/lsppb"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

// lspRun is what `nrpctl --json ping`, trace or ioam printed.
type lspRun struct {
	t       *testing.T
	start   *lsppb.Start
	results []*lsppb.Result
	summary *lsppb.Summary
}

// probeLSP runs a command, whose exit status must agree with its summary. Unless the command
// expects silence and says otherwise, it waits for replies as long as a busy machine needs.
func probeLSP(t *testing.T, d *sidecar.Daemon, format string, args ...any) lspRun {
	t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	out, err := lab.Output(d.Command(append([]string{words[0], "--json", "--timeout=30s"}, words[1:]...)...))
	run := lspRun{t: t}
	for line := range strings.Lines(out) {
		var event lsppb.Event
		if bad := protojson.Unmarshal([]byte(line), &event); bad != nil {
			t.Fatalf("%v: %v", bad, err)
		}
		run.summary = event.GetSummary()
		if event.GetStart() != nil {
			run.start = event.GetStart()
		} else if event.GetResult() != nil {
			run.results = append(run.results, event.GetResult())
		}
	}
	exit, _ := errors.AsType[*exec.ExitError](err)
	if run.summary == nil || run.summary.GetSound() != (err == nil) || (exit != nil && exit.ExitCode() != 1) {
		t.Fatalf("%s: summary %v, but %v", words, run.summary, err)
	}
	return run
}

// want compares each result, written as "sender code" and then "labels>next hop" for each downstream path.
func (r lspRun) want(results ...string) lspRun {
	r.t.Helper()
	var got []string
	for _, result := range r.results {
		line := fmt.Sprint(result.GetFrom(), " ", result.GetReturnCode())
		if result.GetTimedOut() {
			line = "*"
		}
		for _, hop := range result.GetDownstream() {
			line += fmt.Sprintf(" %v>%s", hop.GetLabels(), hop.GetAddress())
		}
		got = append(got, line)
	}
	if diff := cmp.Diff(results, got); diff != "" {
		r.t.Errorf("results (-want +got):\n%s\n%v", diff, r.summary)
	}
	return r
}

func (r lspRun) sound() lspRun {
	r.t.Helper()
	if !r.summary.GetSound() {
		r.t.Errorf("not sound: %q", r.summary.GetProblems())
	}
	return r
}

func (r lspRun) blames(problem string) {
	r.t.Helper()
	if got := r.summary.GetProblems(); len(got) != 1 || !strings.Contains(got[0], problem) {
		r.t.Errorf("problems are %q, want one with %q", got, problem)
	}
}
