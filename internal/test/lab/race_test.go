//go:build kernel && race

package lab_test

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// failureRecorder keeps a lab's failures, so that they do not fail the test.
type failureRecorder struct {
	*testing.T
	failures *strings.Builder
}

func (r failureRecorder) Fatalf(format string, args ...any) { fmt.Fprintf(r.failures, format, args...) }

func TestRaceInAKilledProgramFailsTheLab(t *testing.T) {
	if os.Getenv("LAB_RACE") != "" {
		raceAndDie(t)
	}
	name := t.Name()
	var failures strings.Builder
	t.Run("lab", func(t *testing.T) {
		node := lab.New(failureRecorder{t, &failures}).Host("a")
		cmd := node.Command(os.Args[0], "-test.run", "^"+name+"$")
		cmd.Env = append(cmd.Environ(), "LAB_RACE=1")
		_ = node.StartCommand("racer", cmd).Wait() // it kills itself
	})
	if !strings.Contains(failures.String(), "WARNING: DATA RACE") {
		t.Errorf("the lab reported no race: %q", &failures)
	}
}

func raceAndDie(t *testing.T) {
	var writers sync.WaitGroup
	shared := 0
	for range 4 {
		writers.Go(func() { shared++ })
	}
	shared++
	writers.Wait()
	lab.Check(t, syscall.Kill(os.Getpid(), syscall.SIGKILL))
}
