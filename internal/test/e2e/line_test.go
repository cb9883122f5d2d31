//go:build kernel

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/line"
	"github.com/nrpd/nrpd/internal/ctl/top"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/figure1"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// lineLab is Figure 1 with links of 100M, of which lines can reserve 99M.
type lineLab struct {
	*figure1.Network
	t     *testing.T
	first map[string]string
}

const (
	lineEnds  = " --from pe1 --to pe2 --steer "
	lineGold  = "line create gold" + lineEnds + "2001:db8:12::/64 "
	lineNorth = "pe1 > p1 > p2 > pe2"
	lineSouth = "pe1 > p3 > p4 > pe2"
)

func (l *lineLab) command(words string) *exec.Cmd { return l.Operator(strings.Fields(words)...) }

// run runs nrpctl, which must exit with the status and print each of the texts.
func (l *lineLab) run(status int, words string, texts ...string) string {
	l.t.Helper()
	cmd := l.command(words)
	output, _ := cmd.CombinedOutput()
	l.t.Logf("$ nrpctl %s\n%s", words, output)
	if got := cmd.ProcessState.ExitCode(); got != status {
		l.t.Fatalf("exit status %d, want %d", got, status)
	}
	for _, text := range texts {
		if !strings.Contains(string(output), text) {
			l.t.Fatalf("the output lacks %q", text)
		}
	}
	return string(output)
}

func (l *lineLab) await(words, text string) {
	l.t.Helper()
	lab.Eventually(l.t, text, func() error {
		output, _ := l.command(words).CombinedOutput()
		if !strings.Contains(string(output), text) {
			return errors.New(string(output))
		}
		return nil
	})
}

// snapshot is each router's configuration and queues, except for the router named.
func (l *lineLab) snapshot(without string) map[string]string {
	all := map[string]string{}
	for _, r := range l.Routers {
		if r.Name != without {
			all[r.Name] = r.Daemon.Ctl("export") + fmt.Sprint(strings.Count(r.TC("qdisc show"), "htb"), " HTBs\n") +
				r.Run("ip", "-6", "route", "show", "proto", "redirect")
		}
	}
	return all
}

func (l *lineLab) awaitAsAtFirst() {
	l.t.Helper()
	lab.Eventually(l.t, "the first configuration", func() error {
		if diff := cmp.Diff(l.first, l.snapshot("")); diff != "" {
			return errors.New(diff)
		}
		return nil
	})
}

// carries waits until the hops of one of gold's routes, and no others, carry traffic.
func (l *lineLab) carries(stream *traffic.Stream, role lines.Role) {
	l.t.Helper()
	lab.Eventually(l.t, "traffic on "+string(role), func() error {
		output, err := lab.Output(l.command("line show gold --json --interval 300ms"))
		lab.Check(l.t, err)
		var report line.Report
		lab.JSON(l.t, output, &report)
		for _, route := range report.Routes {
			if route.Role != role {
				continue
			}
			for _, hop := range route.Hops {
				// Probes alone make a few kbit/s.
				if !route.Active || hop.Traffic == nil || hop.Traffic.Rate < 300*nrp.Kbps {
					return errors.New(output)
				}
			}
			return nil
		}
		return errors.New(output)
	})
	stream.Flowing()
}

// interceptingInventory returns an inventory that reaches a router through a relay, which
// does not pass on the first change to a line: it calls trip, and disconnects.
func (l *lineLab) interceptingInventory(router string, trip func()) string {
	tripOnce := sync.OnceFunc(trip)
	return l.relayingInventory([]*figure1.Router{l.Router(router)}, func(request []byte) bool {
		if !bytes.Contains(request, []byte("line create")) {
			return true
		}
		tripOnce()
		return false
	})
}

// relayingInventory returns an inventory that reaches some routers through relays. A
// relay disconnects in place of passing on a request that pass refuses.
func (l *lineLab) relayingInventory(routers []*figure1.Router, pass func(request []byte) bool) string {
	content, err := os.ReadFile(l.Inventory())
	lab.Check(l.t, err)
	inventory, name := string(content), ""
	for _, r := range routers {
		dir, err := os.MkdirTemp(l.Lab.Dir, "relay")
		lab.Check(l.t, err)
		listener, err := net.Listen("unix", filepath.Join(dir, client.SocketName))
		lab.Check(l.t, err)
		l.t.Cleanup(func() { _ = listener.Close() })
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				go relayRequests(conn, r.Daemon.Socket(), pass)
			}
		}()
		inventory, name = strings.Replace(inventory, r.Daemon.RunDir, dir, 1), filepath.Base(dir)
	}
	return l.CE1.WriteFile(name+".yaml", inventory)
}

func relayRequests(near net.Conn, socket string, pass func([]byte) bool) {
	defer near.Close()
	far, err := net.Dial("unix", socket)
	if err != nil {
		return
	}
	defer far.Close()
	go func() { _, _ = io.Copy(near, far) }()
	buffer := make([]byte, 1<<20)
	for n, err := near.Read(buffer); err == nil && pass(buffer[:n]); n, err = near.Read(buffer) {
		_, _ = far.Write(buffer[:n])
	}
}

func startLineLab(t *testing.T) *lineLab {
	network := figure1.Start(t, 100*nrp.Mbps)
	for _, r := range network.Routers {
		r.Daemon.AwaitHealthy()
	}
	l := &lineLab{Network: network, t: t}
	l.first = l.snapshot("")
	return l
}

// The cases share a lab. Each must leave every router as it was at first.
func TestLine(t *testing.T) {
	l := startLineLab(t)
	for _, c := range []struct {
		name string
		run  func(*lineLab)
	}{
		{"north, south, then no room", (*lineLab).fillUp},
		{"resize", (*lineLab).resize},
		{"backup", (*lineLab).backup},
		{"verify", (*lineLab).verify},
		{"two operators", (*lineLab).twoOperators},
		{"killed node", (*lineLab).killedNode},
		{"killed nrpctl", (*lineLab).killedOperator},
		{"hangup", (*lineLab).hangup},
		{"maintenance", (*lineLab).maintenance},
		{"lost store", (*lineLab).lostStore},
		{"drop when down", (*lineLab).dropWhenDown},
		{"slips", (*lineLab).slips},
	} {
		t.Log("===", c.name)
		c.run(l)
		l.awaitAsAtFirst()
	}
}

func (l *lineLab) fillUp() {
	l.run(0, lineGold+"--bandwidth 70M --dry-run", "Would create", lineNorth, "add partition on to-p2: 70M", "add policy 1 to fc00:0:4::1")
	l.awaitAsAtFirst()
	l.run(0, lineGold+"--bandwidth 70M", "Created", "NRP 1", lineNorth)
	l.run(0, lineGold+"--bandwidth 70M", "Nothing to change")
	l.run(0, "line create silver"+lineEnds+"2001:db8:22::/64,198.51.100.0/24 --bandwidth 60M", "NRP 2", lineSouth)
	l.run(1, "line create bronze"+lineEnds+"2001:db8:32::/64 --bandwidth 50M", "the bottleneck is pe1/to-p3", "the most that would fit is 39M")
	l.run(0, "line list", lineNorth+"  up", lineSouth+"  up")
	traffic.Await(l.Flow(figure1.Far4))
	l.run(0, "line delete gold", "Deleted")
	l.run(0, "line delete silver", "Deleted")
	l.run(0, "line delete silver", "There is no line")
}

func (l *lineLab) resize() {
	l.run(0, lineGold+"--bandwidth 20M")
	traffic.Await(l.Flow(figure1.Far1))
	stream := traffic.Start(l.Flow(figure1.Far1))
	l.carries(stream, lines.Main)
	for _, rate := range []string{"90M", "10M", "30M"} {
		l.run(0, "line resize gold --bandwidth "+rate, "Resized line gold: "+rate)
		stream.Flowing()
	}
	l.run(0, "line resize gold --bandwidth 40M --dry-run", "change partition on to-p2: bandwidth 30M -> 40M")
	l.run(1, "line resize gold --bandwidth 100M", "the most that would fit is 99M")
	l.run(0, "line show gold", "main (active)", "to-pe2", "0 dropped")

	var frame top.Frame
	lab.JSON(l.t, l.run(0, "top --json --count 1 --interval 500ms --line gold"), &frame)
	for _, q := range frame.Queues {
		if q.Share != 30*nrp.Mbps || q.Rate == 0 || q.Rate > q.Share {
			l.t.Errorf("top shows %+v", q)
		}
	}
	r := stream.Stop()
	if r.Lost() != 0 || len(frame.Queues) != 3 {
		l.t.Errorf("lost %d of %d packets; top shows %d queues", r.Lost(), r.Sent, len(frame.Queues))
	}
	l.run(0, "line delete gold")
}

func (l *lineLab) backup() {
	l.run(0, lineGold+"--bandwidth 20M --backup --return-steer 2001:db8:11::/64", "main    "+lineNorth, "backup  "+lineSouth)
	l.await("line verify gold --count 3", "Line gold is sound")
	out := traffic.Start(l.Flow(figure1.Far1))
	back := traffic.Start(traffic.Flow{From: l.CE2, To: l.CE1, Destination: figure1.Near})
	// The middle link is one that neither headend can see.
	for _, cut := range []struct{ router, link, blamed string }{{"p1", "to-p2", "hop 2, p1/to-p2"}, {"pe1", "to-p1", "hop 1, pe1/to-p1"}} {
		l.carries(out, lines.Main)
		l.carries(back, lines.Return)
		l.Router(cut.router).IP("link set %s down", cut.link)
		l.carries(out, lines.Backup)
		l.carries(back, lines.ReturnBackup)
		l.run(0, "line list", "on backup")
		if cut.router == "p1" {
			l.restartOnBackup()
			l.run(1, "line verify gold --count 2 --wait 200ms", "main, is broken at "+cut.blamed+": the link is down")
		}
		l.Router(cut.router).Up(cut.link)
	}
	l.carries(out, lines.Main)
	l.Router("p3").IP("link set to-p4 down")
	l.await("line list", "unprotected (p3)")
	l.Router("p1").IP("link set to-p2 down")
	l.await("line list", "down (p")
	l.Router("p1").Up("to-p2")
	l.Router("p3").Up("to-p4")
	l.await("line list", lineNorth+"  up")
	out.Stop()
	back.Stop()
	l.run(0, "line delete gold")
}

func (l *lineLab) verify() {
	var created line.Outcome
	lab.JSON(l.t, l.run(0, lineGold+"--bandwidth 20M --json"), &created)
	l.await("line verify gold --count 3", "Line gold is sound")

	p1, p2 := l.Router("p1"), l.Router("p2")
	daemon, err := client.Dial(client.Options{RunDir: p1.Daemon.RunDir})
	lab.Check(l.t, err)
	defer daemon.Close()
	_, err = daemon.Set(l.t.Context(), client.Change{Delete: []tree.Path{
		yang.Schema().Path("srv6/sids/sid", tree.StringValue("gold/main")),
		yang.Schema().Path("links/link/partitions/partition", tree.StringValue("to-p2"), tree.UintValue(uint64(created.Line.NRP))),
	}})
	lab.Check(l.t, err)
	l.run(1, "line verify gold --count 2 --wait 200ms", "broken at hop 2, p1/to-p2: partition on to-p2 is missing")
	l.run(0, "line list", "incomplete (p1)")
	l.run(0, "--run-dir "+p1.Daemon.RunDir+" status", "lines-incomplete")
	l.run(0, lineGold+"--bandwidth 20M", "Restored", "add partition on to-p2")
	l.await("line verify gold --count 3", "Line gold is sound")

	// Frames to a wrong MAC vanish, and no node's state shows it.
	for i, hop := range [][2]*figure1.Router{{p1, p2}, {p2, l.Router("pe2")}} {
		near, far := hop[0], hop[1]
		near.IP("neighbor replace %s dev %s lladdr 02:00:00:00:00:99 nud permanent", far.Facing(near), near.Toward(far))
		l.await("line verify gold --count 2 --wait 500ms",
			fmt.Sprintf("broken at hop %d, %s/%s: 2 of 2 probes were lost", i+2, near.Name, near.Toward(far)))
		near.IP("neighbor delete %s dev %s", far.Facing(near), near.Toward(far))
		l.await("line verify gold --count 3", "Line gold is sound")
	}
	l.run(0, "line delete gold")
}

func (l *lineLab) twoOperators() {
	var all sync.WaitGroup
	outputs := make([]string, 3)
	for i := range outputs {
		cmd := l.command(fmt.Sprintf("line create line%d%s2001:db8:%[1]d2::/64 --bandwidth 60M", i, lineEnds))
		all.Go(func() {
			output, _ := cmd.CombinedOutput()
			outputs[i] = string(output)
		})
	}
	all.Wait()
	for _, text := range []string{lineNorth, lineSouth, "nrpctl: not enough bandwidth for 60M"} {
		if strings.Count(strings.Join(outputs, ""), text) != 1 {
			l.t.Fatalf("want %q once in %q", text, outputs)
		}
	}
	for i := range outputs {
		l.run(0, fmt.Sprint("line delete line", i))
	}
}

func (l *lineLab) killedNode() {
	p1 := l.Router("p1").Daemon
	before := l.snapshot("p1")
	l.run(1, lineGold+"--bandwidth 20M --inventory "+l.interceptingInventory("p1", p1.Kill), "nrpctl: p1: ")
	if diff := cmp.Diff(before, l.snapshot("p1")); diff != "" {
		l.t.Fatalf("the other nodes have changed:\n%s", diff)
	}
	if history := l.Router("p2").Daemon.Ctl("history"); !strings.Contains(history, "cancelled") {
		l.t.Fatalf("p2 had not taken its step:\n%s", history)
	}
	l.run(0, lineGold+"--bandwidth 20M", "going on without p1", lineSouth)
	l.run(0, "line delete gold")
	p1.Start()
}

func (l *lineLab) killedOperator() {
	started := make(chan *os.Process, 1)
	inventory := l.interceptingInventory("pe1", func() { _ = (<-started).Kill() })
	lab.Eventually(l.t, "nrpctl to get as far as the headend", func() error {
		cmd := l.command(lineGold + "--bandwidth 20M --timeout 3s --inventory " + inventory)
		lab.Check(l.t, cmd.Start())
		started <- cmd.Process
		err := cmd.Wait()
		if cmd.ProcessState.Exited() { // a busy machine needs more than that timeout
			<-started
			return fmt.Errorf("it ended by itself: %w", err)
		}
		return nil
	})
	l.await("--run-dir "+l.Router("p1").Daemon.RunDir+" history", "not confirmed in time")
}

func (l *lineLab) hangup() {
	started := make(chan *os.Process, 1)
	inventory := l.interceptingInventory("pe1", func() {
		process := <-started
		// A terminal that closes sends one hangup, and its shell another.
		lab.Check(l.t, errors.Join(process.Signal(syscall.SIGHUP), process.Signal(syscall.SIGHUP)))
	})
	cmd := l.command(lineGold + "--bandwidth 20M --timeout 1h --inventory " + inventory)
	lab.Check(l.t, cmd.Start())
	started <- cmd.Process
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 1 {
		l.t.Fatalf("it ended with %v", err)
	}
}

// restartOnBackup needs a main path that is cut where its headends cannot see it.
func (l *lineLab) restartOnBackup() {
	_, end := l.bothWays()
	for _, name := range []string{"pe1", "pe2"} {
		l.Router(name).Daemon.Restart()
		l.run(0, "--run-dir "+l.Router(name).Daemon.RunDir+" show paths", "active")
		l.await("line list", "on backup")
	}
	end()
}
