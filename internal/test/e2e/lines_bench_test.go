//go:build kernel

package e2e

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/test/bench"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

// A lineMeter runs `nrpctl line`, which must succeed, and returns what that cost.
type lineMeter func(d *diamond, cmd *exec.Cmd) float64

func wallTime(d *diamond, cmd *exec.Cmd) float64 {
	return bench.Milliseconds(func() { lab.Check(d.tb, cmd.Run()) })
}

func peakMemory(d *diamond, cmd *exec.Cmd) float64 { return bench.PeakMemory(d.tb, cmd) }

func daemonsCPU(d *diamond, cmd *exec.Cmd) float64 {
	used := func() (total time.Duration) {
		for _, router := range d.routers {
			total += bench.ProcessCPU(d.tb, router.PID())
		}
		return total
	}
	before := used()
	lab.Check(d.tb, cmd.Run())
	return (used() - before).Seconds() * 1000
}

// run returns the command's cost and its output.
func (d *diamond) run(meter lineMeter, format string, args ...any) (float64, string) {
	var out strings.Builder
	words := strings.Fields(fmt.Sprintf(format, args...))
	cmd := exec.CommandContext(d.tb.Context(), sidecar.Program(d.tb, "nrpctl"), append([]string{"--inventory", d.inventory, "line"}, words...)...)
	cmd.Stdout, cmd.Stderr = &out, &out
	defer func() {
		if d.tb.Failed() {
			d.tb.Logf("%s: %s", cmd, &out)
		}
	}()
	cost := meter(d, cmd)
	return cost, out.String()
}

// Each of these runs a command and the one that undoes it, checks the kernel after
// both, and returns both costs.
func (d *diamond) createAndDelete(meter lineMeter) (float64, float64) {
	prefix := diamondCustomer(0xffff)
	there, _ := d.run(meter, "create extra --from r1 --to r4 --via r2 --bandwidth 7M --steer %s", prefix)
	d.wantSteered(prefix, true)
	d.wantQueues(diamondNorth, 7, 1)
	back, _ := d.run(meter, "delete extra")
	d.wantSteered(prefix, false)
	d.wantQueues(diamondNorth, 7, 0)
	return there, back
}

func (d *diamond) resize(meter lineMeter) (float64, float64) {
	there, _ := d.run(meter, "resize line50 --bandwidth 8M")
	d.wantQueues(diamondNorth, 8, 1)
	back, _ := d.run(meter, "resize line50 --bandwidth 5M")
	d.wantQueues(diamondNorth, 8, 0)
	return there, back
}

func (d *diamond) update(meter lineMeter) (float64, float64) {
	prefix := diamondCustomer(0xfffe)
	there, _ := d.run(meter, "update line50 --add-steer %s", prefix)
	d.wantSteered(prefix, true)
	back, _ := d.run(meter, "update line50 --remove-steer %s", prefix)
	d.wantSteered(prefix, false)
	return there, back
}

func (d *diamond) move(meter lineMeter) (float64, float64) {
	there, _ := d.run(meter, "move line60 --via r3 --grace 1ms")
	d.wantQueues(diamondSouth, 5, 1)
	back, _ := d.run(meter, "move line60 --via r2 --grace 1ms")
	d.wantQueues(diamondSouth, 5, 0)
	return there, back
}

func (d *diamond) show(meter lineMeter) (float64, float64) {
	once := func() float64 {
		cost, out := d.run(meter, "show line50 --interval 1ms")
		if sid := diamondLine(50).Hops[1].SID; !strings.Contains(out, sid.String()) || strings.Count(out, "0 dropped") != 2 {
			d.tb.Fatalf("line show lacks the SID %s or the counters of a hop:\n%s", sid, out)
		}
		return cost
	}
	return once(), once()
}

func BenchmarkRowOneLineOfMany(b *testing.B) {
	small, large := newDiamond(b, 100), newDiamond(b, 10_000)
	mean := func(a, b float64) float64 { return (a + b) / 2 }
	larger := func(a, b float64) float64 { return max(a, b) }
	for _, row := range []struct {
		name, unit string
		commands   func(*diamond, lineMeter) (float64, float64)
		meter      lineMeter
		combine    func(a, b float64) float64
	}{
		{"line create or delete", "ms", (*diamond).createAndDelete, wallTime, mean},
		{"line resize", "ms", (*diamond).resize, wallTime, mean},
		{"line update", "ms", (*diamond).update, wallTime, mean},
		{"line move", "ms", (*diamond).move, wallTime, mean},
		{"line show", "ms", (*diamond).show, wallTime, mean},
		{"the daemons' CPU time for line create or delete", "ms", (*diamond).createAndDelete, daemonsCPU, mean},
		{"the daemons' CPU time for line show", "ms", (*diamond).show, daemonsCPU, mean},
		{"nrpctl's peak memory for line create or delete", "MB", (*diamond).createAndDelete, peakMemory, larger},
	} {
		in := func(d *diamond) func() float64 {
			return func() float64 { return row.combine(row.commands(d, row.meter)) }
		}
		bench.Run(b, bench.Row{
			Name: row.name + ", with 10,000 lines", Unit: row.unit, Subject: in(large),
			Baselines: []bench.Baseline{{Name: "with 100", Measure: in(small), Target: bench.AtMost(2)}},
		})
	}
}
