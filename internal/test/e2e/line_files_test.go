//go:build kernel

package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/nrp"
)

func TestFilesAndRollbacksKeepLines(t *testing.T) {
	n := figure1.Start(t, 100*nrp.Mbps)
	operate := func(words string) {
		t.Helper()
		_, err := lab.Output(n.Operator(strings.Fields(words)...))
		lab.Check(t, err)
	}
	// ctl requires the exit status and the texts. FILE stands for a file with the content.
	ctl := func(r *figure1.Router, words, content string, status int, texts ...string) {
		t.Helper()
		cmd := r.Daemon.Command(strings.Fields(strings.Replace(words, "FILE", r.WriteFile("file.yaml", content), 1))...)
		output, _ := cmd.CombinedOutput()
		lacks := func(text string) bool { return !strings.Contains(string(output), text) }
		if got := cmd.ProcessState.ExitCode(); got != status || slices.ContainsFunc(texts, lacks) {
			t.Fatalf("%s on %s: exit status %d, want %d and %q:\n%s", words, r.Name, got, status, texts, output)
		}
	}
	plain, yesterday := map[string]string{}, map[string]string{}
	for _, r := range n.Routers {
		r.Daemon.AwaitHealthy()
		plain[r.Name] = r.Daemon.Ctl("export")
	}
	operate("line create old --from pe1 --to pe2 --bandwidth 1M --steer 2001:db8:22::/64")
	for _, r := range n.North() {
		yesterday[r.Name] = r.Daemon.Ctl("export")
	}
	operate("line delete old")
	operate("line create gold --from pe1 --to pe2 --bandwidth 20M --steer 2001:db8:12::/64 --return-steer 2001:db8:11::/64")
	flows := []traffic.Flow{n.Flow(figure1.Far1), {From: n.CE2, To: n.CE1, Destination: figure1.Near}}
	var streams []*traffic.Stream
	for _, flow := range flows {
		traffic.Await(flow)
		streams = append(streams, traffic.Start(flow))
	}

	for _, r := range n.North() {
		file, today := plain[r.Name], r.Daemon.Ctl("export")
		if got := r.Daemon.Ctl("export", "--no-lines"); got != file {
			t.Fatalf("export --no-lines gives\n%swant\n%s", got, file)
		}
		ctl(r, "rollback", "", 0, "differs only in lines", "No changes")
		ctl(r, "diff --exit-code FILE", yesterday[r.Name], 0, "No changes")
		ctl(r, "apply FILE", yesterday[r.Name]+"lsp-ping: {rate-limit: 7}\n", 0, "Only the file has line old", "is in force")
		ctl(r, "rollback 1", "", 0, "is in force")

		lab.Check(t, os.WriteFile(r.Daemon.ConfigFile, []byte(file+"lsp-ping: {rate-limit: 9}\n"), 0o600))
		r.Daemon.Signal(syscall.SIGHUP)
		lab.Until(t, "the reload", func() bool { return strings.Contains(r.Daemon.Ctl("export"), "rate-limit: 9") })
		ctl(r, "status --exit-code", "", 0)

		ctl(r, "apply FILE", strings.TrimSpace(file), 1, "may be cut off", "--force --keep-lines")
		ctl(r, "apply --force --keep-lines FILE", strings.TrimSpace(file), 0, "is in force")
		edited := strings.Replace(today, "bandwidth: 20M", "bandwidth: 30M", 1)
		ctl(r, "diff FILE", edited, 1, "nrpctl line resize gold")
		ctl(r, "apply FILE", edited, 1, "nrpctl line resize gold")
		ctl(r, "apply FILE", strings.ReplaceAll(file, "100M", "10M"), 1, "line gold")
		ctl(r, "apply FILE", strings.Replace(file, "locator: slices", "locator: other", 1), 1, "line gold")
		ctl(r, "rollback 0", "", 1, "line gold")
		if got := r.Daemon.Ctl("export"); got != today {
			t.Fatalf("%s has\n%swant\n%s", r.Name, got, today)
		}
		for _, s := range streams {
			s.Flowing()
		}
	}
	for _, s := range streams {
		result := s.Stop()
		t.Logf("lost %d of %d packets", result.Lost(), result.Sent)
		if result.Lost() != 0 {
			t.Error("the line lost packets")
		}
	}

	p1 := n.Router("p1")
	ctl(p1, "diff --force FILE", plain["p1"], 0, "- /lines/line[name=gold]")
	ctl(p1, "apply --force FILE", plain["p1"], 0, "Removed line gold")
	ctl(p1, "rollback --force", "", 0, "Brought back line gold")
	ctl(p1, "apply --force --json FILE", yesterday["p1"], 0, fmt.Sprintf("%q: [\n    %q", "removed-lines", "gold"))
	ctl(p1, "rollback --force", "", 0, "Removed line old", "Brought back line gold")
	operate("line verify gold --count 3")
	ctl(p1, "apply --force FILE", strings.Replace(p1.Daemon.Ctl("export"), "bandwidth: 20M", "bandwidth: 5M", 1), 0)
	ctl(p1, "status --exit-code", "", 1, "line gold is incomplete", "nrpctl line repair gold")
}
