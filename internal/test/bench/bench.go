// Package bench measures a subject beside its baselines, interleaved in one
// run, and judges the medians against targets. `make bench` runs every
// benchmark named BenchmarkRow* and prints the results as one table.
package bench

import (
	"encoding/json"
	"math"
	"os"
	"slices"
	"testing"
)

// resultsVariable names the environment variable that holds the path of a file
// to which Run adds its results, as JSON lines.
const resultsVariable = "NRPD_BENCH_RESULTS"

// Row is one subject and what it is compared with.
type Row struct {
	Name string
	// Unit is that of every measurement, such as "ns/packet" or "ms".
	Unit string
	// Rounds is how often each side is measured. The default is 7.
	Rounds int
	// Subject takes one measurement, and fails the benchmark unless the work
	// was really done. It is called once more than Rounds, to warm up.
	Subject   func() float64
	Baselines []Baseline
	// Limit, unless zero, is the most that the subject's median may be.
	Limit float64
}

// Baseline is something to compare with. Without a Target it is only reported.
type Baseline struct {
	Name    string
	Measure func() float64
	Target  Target
}

// Sample summarizes the rounds of one side.
type Sample struct{ Median, Min, Max float64 }

// Result is one line of the table.
type Result struct {
	Row, Baseline, Unit string
	Subject, Base       Sample
	// Outcome and Target are in the same terms. Met means nothing without a Target.
	Outcome, Target string
	Met             bool
}

// Run measures a row and reports it. A missed target does not fail b.
func Run(b *testing.B, row Row) {
	b.Helper()
	results := row.measure()
	b.ReportMetric(0, "ns/op")
	b.Log("\n" + Table(results))
	if path := os.Getenv(resultsVariable); path != "" && !b.Failed() {
		if err := save(path, results); err != nil {
			b.Fatal(err)
		}
	}
}

func (r Row) measure() []Result {
	sides := []func() float64{r.Subject}
	for _, baseline := range r.Baselines {
		sides = append(sides, baseline.Measure)
	}
	if r.Rounds == 0 {
		r.Rounds = 7
	}
	values := make([][]float64, len(sides))
	for round := range r.Rounds + 1 {
		// Each round starts with a different side, so that no side always has warm caches.
		for turn := range sides {
			side := (round + turn) % len(sides)
			values[side] = append(values[side], sides[side]())
		}
	}

	alone := Result{Row: r.Name, Unit: r.Unit, Subject: summarize(values[0][1:])}
	var results []Result
	for i, baseline := range r.Baselines {
		result := alone
		result.Baseline = baseline.Name
		result.Base = summarize(values[i+1][1:])
		if baseline.Target == nil {
			baseline.Target = report
		}
		baseline.Target(&result)
		results = append(results, result)
	}
	if r.Limit != 0 {
		alone.Target = "at most " + formatNumber(r.Limit) + " " + r.Unit
		alone.Met = alone.Subject.Median <= r.Limit
	}
	if r.Limit != 0 || len(results) == 0 {
		results = append(results, alone)
	}
	return results
}

func summarize(values []float64) Sample {
	slices.Sort(values)
	last := len(values) - 1
	return Sample{Median: (values[last/2] + values[(last+1)/2]) / 2, Min: values[0], Max: values[last]}
}

func save(path string, results []Result) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer file.Close()
	for _, result := range results {
		if err := json.NewEncoder(file).Encode(result); err != nil {
			return err
		}
	}
	return nil
}

// Target fills in a result's Outcome, Target and Met from its medians.
type Target func(*Result)

func report(r *Result) { r.Outcome = formatNumber(r.Subject.Median/r.Base.Median) + " times" }

// AtMost wants the subject to be no more than ratio times the baseline.
func AtMost(ratio float64) Target {
	return func(r *Result) {
		report(r)
		r.Target = "at most " + formatNumber(ratio) + " times"
		r.Met = r.Subject.Median <= ratio*r.Base.Median
	}
}

// AtLeast wants the subject, a throughput, to be ratio times the baseline or more.
func AtLeast(ratio float64) Target {
	return func(r *Result) {
		report(r)
		r.Target = "at least " + formatNumber(ratio) + " times"
		r.Met = r.Subject.Median >= ratio*r.Base.Median
	}
}

// AsFast wants the subject, a cost, to be at least ratio times as fast as the
// baseline. With a ratio of zero it only reports, in those terms.
func AsFast(ratio float64) Target {
	return func(r *Result) {
		r.Outcome = formatNumber(r.Base.Median/r.Subject.Median) + " times as fast"
		if ratio != 0 {
			r.Target = "at least " + formatNumber(ratio)
			r.Met = r.Base.Median >= ratio*r.Subject.Median
		}
	}
}

// AtMostMore wants the subject to exceed the baseline by no more than margin.
func AtMostMore(margin float64) Target {
	return func(r *Result) {
		excess := r.Subject.Median - r.Base.Median
		direction := " more"
		if excess < 0 {
			direction = " less"
		}
		r.Outcome = formatNumber(math.Abs(excess)) + " " + r.Unit + direction
		r.Target = "at most " + formatNumber(margin) + " " + r.Unit + " more"
		r.Met = excess <= margin
	}
}
