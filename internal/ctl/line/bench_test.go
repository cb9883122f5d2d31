package line

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/test/bench"
	"github.com/nrpd/nrpd/internal/test/lab"
)

// grid is 200 nodes in 10 rows, from n0 to n199.
func grid() string {
	var links []string
	for i := range 200 {
		if i%20 < 19 {
			links = append(links, fmt.Sprintf("n%d-n%d", i, i+1))
		}
		if i < 180 {
			links = append(links, fmt.Sprintf("n%d-n%d", i, i+20))
		}
	}
	return strings.Join(links, " ")
}

// planAcross plans from corner to corner, with a backup, on new connections.
func planAcross(t testing.TB, s *sim, parallelism int) {
	c := s.controller()
	defer c.fleet.Close()
	var progress int
	opts := patient
	opts.DryRun = true
	opts.Parallelism = parallelism
	opts.Progress = func(n, of int) {
		progress++
		if n != progress || of != 200 {
			t.Errorf("progress is %d of %d at answer %d", n, of, progress)
		}
	}
	r := order("gold", "n0", "n199", 0)
	r.Backup = true
	outcome, err := c.Create(t.Context(), r, opts)
	lab.Check(t, err)
	if l := outcome.Line; progress != 200 || len(l.Hops) != 28 || len(l.Backup) != 28 || len(outcome.Steps) < 29 {
		t.Fatalf("after %d answers: %s, and %s", progress, lines.Draw(l.Hops), lines.Draw(l.Backup))
	}
}

func TestAllNodesAreAskedAtOnce(t *testing.T) {
	s := newSim(t, grid())
	// No node answers until all have been asked.
	var asked atomic.Int32
	all := make(chan struct{})
	s.onRead = func() {
		if asked.Add(1) == 200 {
			close(all)
		}
		<-all
	}
	planAcross(t, s, fleet.DefaultParallelism)
}

func BenchmarkRowPlanLine(b *testing.B) {
	s := newSim(b, grid())
	s.onRead = func() { time.Sleep(20 * time.Millisecond) }
	measure := func(parallelism int) func() float64 {
		return func() float64 { return bench.Milliseconds(func() { planAcross(b, s, parallelism) }) }
	}
	bench.Run(b, bench.Row{
		Name: "Planning a line with a backup across 200 simulated nodes, each 20 ms away", Unit: "ms", Rounds: 3,
		Subject:   measure(fleet.DefaultParallelism),
		Baselines: []bench.Baseline{{Name: "asking one node at a time", Measure: measure(1)}},
	})
}
