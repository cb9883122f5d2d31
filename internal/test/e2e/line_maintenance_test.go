//go:build kernel

package e2e

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

const lineReturn = "--return-steer 2001:db8:11::/64 "

// bothWays starts gold's traffic. The function that it returns fails the test if a packet was lost.
func (l *lineLab) bothWays() (streams []*traffic.Stream, end func()) {
	for _, flow := range []traffic.Flow{l.Flow(figure1.Far1), {From: l.CE2, To: l.CE1, Destination: figure1.Near}} {
		traffic.Await(flow)
		streams = append(streams, traffic.Start(flow))
	}
	return streams, func() {
		l.t.Helper()
		for _, stream := range streams {
			stream.Flowing()
			r := stream.Stop()
			l.t.Logf("lost %d of %d packets", r.Lost(), r.Sent)
			if r.Lost() != 0 {
				l.t.Fail()
			}
		}
	}
}

// The line drops what it cannot carry, so no packet arrives by ordinary routing.
func (l *lineLab) maintenance() {
	p1 := l.Router("p1").Daemon
	yesterday := l.CE1.WriteFile("yesterday.yaml", p1.Ctl("export"))
	l.run(0, lineGold+lineReturn+"--bandwidth 60M --drop-when-down")
	l.run(0, "line create silver"+lineEnds+"2001:db8:22::/64 --bandwidth 10M", lineNorth)
	streams, end := l.bothWays()
	for _, step := range []struct{ words, text string }{
		{"--run-dir " + p1.RunDir + " apply " + yesterday, "No changes"},
		{"line update gold --add-steer 198.51.100.0/24 --description order-4711", "Updated"},
		{"line update gold --backup", "backup  " + lineSouth},
		{"line move gold --via p3", "main    " + lineSouth + "\n  backup  " + lineNorth},
		{"line update gold --no-backup --remove-steer 198.51.100.0/24", "Updated"},
		{"line move gold --via p1,p3 --yes", "pe1 > p1 > p3 > p4 > pe2"},
		{"line resize gold --bandwidth 80M", "Resized"},
		{"line move gold --avoid p4", lineNorth},
		{"line move gold", "which this move lifts"},
		{"line drain p1/to-p2", "Drained p1/to-p2: moved 2 lines"},
		{"--run-dir " + p1.RunDir + " apply " + yesterday, "No changes"},
		{"line list --exit-code", "p1/to-p2 is drained"},
		{"line undrain p1/to-p2", "Undrained"},
		{"line drain p4", "gold: " + lineNorth},
		{"line undrain p4", "Undrained"},
		{"line delete silver", "Deleted"},
		{"line resize gold --bandwidth 20M", "Resized"},
		{"line repair", "Nothing to repair"},
	} {
		l.run(0, step.words, step.text)
		for _, stream := range streams {
			stream.Flowing()
		}
	}
	l.carries(streams[0], lines.Main)
	l.carries(streams[1], lines.Return)
	end()
	l.run(1, "line drain pe2 --dry-run", "gold: it ends at pe2")
	l.run(0, "line delete gold")
}

func (l *lineLab) eraseStore(r *figure1.Router) {
	lab.Check(l.t, r.Daemon.Stop())
	lab.Check(l.t, os.RemoveAll(r.Daemon.StateDir))
	r.Daemon.Start()
	r.Daemon.AwaitHealthy()
}

func (l *lineLab) lostStore() {
	l.run(0, lineGold+lineReturn+"--bandwidth 20M --drop-when-down")
	l.run(0, "line create silver"+lineEnds+"2001:db8:22::/64 --bandwidth 10M --backup")
	whole := l.snapshot("")
	for _, name := range []string{"p1", "pe1", "pe2"} {
		l.eraseStore(l.Router(name))
		l.run(1, "line list --exit-code", "incomplete ("+name+")")
		l.run(0, "line repair", "Repaired line gold", "Repaired line silver")
		if diff := cmp.Diff(whole, l.snapshot("")); diff != "" {
			l.t.Fatalf("after the repair of %s:\n%s", name, diff)
		}
		l.await("line verify gold --count 3", "Line gold is sound")
		_, end := l.bothWays()
		end()
	}
	pe1 := l.Router("pe1").Daemon
	stale := l.CE1.WriteFile("stale.yaml", pe1.Ctl("export"))
	l.run(0, "line move gold --via p3")
	l.run(0, "--run-dir "+pe1.RunDir+" apply --force "+stale, "Set line gold to another version")
	l.run(0, "line repair", "Repaired line gold")
	l.await("line verify gold --count 3", "pe1/to-p3")
	l.run(0, "line verify gold --count 3", "Line gold is sound")
	l.run(0, "line delete gold")
	l.run(0, "line delete silver")
}

func (l *lineLab) dropWhenDown() {
	pe1 := l.Router("pe1")
	l.run(0, lineGold+"--bandwidth 20M")
	pe1.IP("link set to-p1 down")
	traffic.Await(l.Flow(figure1.Far1))
	l.run(0, "line update gold --drop-when-down", "Updated")
	if r := traffic.Run(200*time.Millisecond, l.Flow(figure1.Far1))[0]; r.Sent == 0 || r.Received > 0 {
		l.t.Errorf("%d of %d packets left the line", r.Received, r.Sent)
	}
	l.run(0, "line update gold --drop-when-down=false", "Updated")
	traffic.Await(l.Flow(figure1.Far1))
	pe1.Up("to-p1")
	l.await("line list", lineNorth+"  up")
	l.run(0, "line delete gold")
}

func (l *lineLab) slips() {
	l.run(0, lineGold+"--bandwidth 20M")
	const create = "line create slip --bandwidth 1M --dry-run" + lineEnds
	l.run(0, create+"2001:db8:12::/65", "takes that traffic away from line gold")
	l.run(0, create+"2001:db8:11::/64", "pe1's own subnet 2001:db8:11::/64")
	l.run(0, create+"2001:db8:99::/64", "pe2 has no route")
	if output := l.run(0, create+"2001:db8:22::/64"); strings.Contains(output, "warning") {
		l.t.Error("a sound line got a warning")
	}
	for _, c := range []struct {
		answer, text string
		status       int
	}{{"\n", "nothing was changed", 1}, {"y\n", "Created", 0}} {
		term := atTerminal(l.t, l.command("line create slip --bandwidth 1M"+lineEnds+"2001:db8:12::/65"))
		term.await(`Go on\?`)
		_, err := term.keyboard.WriteString(c.answer)
		lab.Check(l.t, err)
		term.wantExit(c.status, c.text)
	}
	l.run(0, "line delete slip")
	l.run(0, "line delete gold")
}

// A short walk on real routers. The simulator's, in package line, is longer and checks more often.
func TestLineWalk(t *testing.T) {
	l := startLineLab(t)
	random := rand.New(rand.NewPCG(1, 0))
	pick := func(words ...string) string { return words[random.IntN(len(words))] }
	l.run(0, lineGold+lineReturn+"--bandwidth 30M --drop-when-down")
	streams, end := l.bothWays()
	for step := range 24 {
		core := pick("p1", "p2", "p3", "p4")
		words := pick(
			"line move gold --via "+core, "line move gold --avoid "+core, "line resize gold --bandwidth "+pick("20M", "50M"),
			"line update gold "+pick("--backup", "--no-backup"), "line drain "+core, "line delete silver",
			"line create silver"+lineEnds+"2001:db8:22::/64 --bandwidth 45M", "line repair",
		)
		away := l.Router(pick("p1", "p2", "p3", "p4")).Daemon
		if step%4 == 1 {
			away.Kill()
		}
		l.runOrKill(words+" --timeout 4s", step%2 == 0, 1+random.IntN(20))
		if step%4 == 1 {
			away.Start()
		}
		l.await("line undrain "+core, core)
		l.checkReservations()
		for _, stream := range streams {
			stream.Flowing()
		}
		if step%12 == 11 {
			// A lost store interrupts the lines, so the count of lost packets starts again.
			end()
			l.await("line repair", "Nothing to repair.")
			l.eraseStore(l.Router(pick("pe1", "p1", "p4", "pe2")))
			l.await("line repair", "Nothing to repair.")
			l.await("line verify gold --count 3", "Line gold is sound")
			streams, end = l.bothWays()
		}
	}
	end()
	l.await("line delete silver", "There is no line")
	l.run(0, "line delete gold")
	l.awaitAsAtFirst()
}

// runOrKill runs a command that may fail. With kill, it kills nrpctl at one of its Sets.
func (l *lineLab) runOrKill(words string, kill bool, atSet int) {
	started := make(chan *os.Process, 1)
	if kill {
		var sets atomic.Int32
		words += " --inventory " + l.relayingInventory(l.Routers, func(request []byte) bool {
			if !commitOfLine.Match(request) || int(sets.Add(1)) != atSet {
				return true
			}
			_ = (<-started).Kill() // It cannot have ended, as it waits for this request.
			return false
		})
	}
	var output bytes.Buffer
	cmd := l.command(words)
	cmd.Stdout, cmd.Stderr = &output, &output
	lab.Check(l.t, cmd.Start())
	started <- cmd.Process
	err := cmd.Wait()
	l.t.Logf("$ nrpctl %s\n%s%v", words, &output, err)
}

var commitOfLine = regexp.MustCompile(`line [a-z]+ (gold|silver) `)

// checkReservations wants no SID in the records of two lines, and no link oversubscribed.
func (l *lineLab) checkReservations() {
	owners := map[netip.Addr]string{}
	for _, r := range l.Routers {
		config, err := model.ParseFile(r.Name, []byte(r.Daemon.Ctl("export")))
		lab.Check(l.t, err) // That includes the admission check of each link.
		for entry := range typed.Of(config).Lines().All() {
			record, err := lines.Read(entry)
			lab.Check(l.t, err)
			for _, route := range record.Routes() {
				for _, sid := range route.Segments() {
					if owner, taken := owners[sid]; taken && owner != string(record.ID) {
						l.t.Fatalf("SID %s belongs to lines %s and %s", sid, owner, record.ID)
					}
					owners[sid] = string(record.ID)
				}
			}
		}
	}
}
