package bench

import (
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestRowInterleavesAndJudges(t *testing.T) {
	var order strings.Builder
	series := func(name string, values ...float64) func() float64 {
		return func() float64 {
			order.WriteString(name)
			value := values[0]
			values = values[1:]
			return value
		}
	}
	got := Table(Row{
		Name: "work", Unit: "ms", Rounds: 3, Limit: 19,
		Subject: series("s", 999, 30, 10, 20),
		Baselines: []Baseline{
			{"a", series("a", 999, 25, 25, 25), AsFast(1.2)},
			{"b", series("b", 999, 10, 10, 10), AtMost(1.5)},
			{"c", series("c", 999, 50, 50, 50), AtLeast(0.5)},
			{"d", series("d", 999, 19.5, 19.5, 19.5), AtMostMore(1)},
			{"e", series("e", 999, 4000, 4000, 4000), nil},
		},
	}.measure())
	want := []string{
		"| work | 20 ms (10 to 30) | a | 25 ms (25 to 25) | 1.25 times as fast | at least 1.2 | met |",
		"| work | 20 ms (10 to 30) | b | 10 ms (10 to 10) | 2 times | at most 1.5 times | MISSED |",
		"| work | 20 ms (10 to 30) | c | 50 ms (50 to 50) | 0.4 times | at least 0.5 times | MISSED |",
		"| work | 20 ms (10 to 30) | d | 19.5 ms (19.5 to 19.5) | 0.5 ms more | at most 1 ms more | met |",
		"| work | 20 ms (10 to 30) | e | 4000 ms (4000 to 4000) | 0.005 times |  |  |",
		"| work | 20 ms (10 to 30) |  |  |  | at most 19 ms | MISSED |",
		"",
	}
	if diff := cmp.Diff(want, strings.Split(got, "\n")[2:]); diff != "" {
		t.Error(diff)
	}
	if want := "sabcde" + "abcdes" + "bcdesa" + "cdesab"; order.String() != want {
		t.Errorf("measured in the order %s, want %s", &order, want)
	}
}

func TestMeters(t *testing.T) {
	var process float64
	thread := threadCPU(t, func() { process, _ = Memory(t, os.Getpid()) })
	if total := ProcessCPU(t, os.Getpid()); thread <= 0 || total < thread {
		t.Errorf("the thread used %s of the process's %s", thread, total)
	}
	if process < 1 || process > 1000 {
		t.Errorf("this test is said to take %g MB", process)
	}
}
