package line

import (
	"context"
	"errors"
	"fmt"
)

// Batch is what a command did to several lines, or would do.
type Batch struct {
	DryRun bool `json:"dry-run"`
	// Lines are those that changed, and Failed those that could not.
	Lines  []*Outcome `json:"lines"`
	Failed []Failure  `json:"failed"`
	// Unreachable are the nodes that could not be asked.
	Unreachable []string `json:"unreachable,omitempty"`
}

// Failure says why a line could not be changed.
type Failure struct {
	Line   string `json:"line"`
	Reason string `json:"reason"`
}

func asError(failures []Failure) (err error) {
	for _, f := range failures {
		err = errors.Join(err, fmt.Errorf("line %s: %s", f.Line, f.Reason))
	}
	return err
}

// Each is called after each line of a batch. outcome is nil if the line failed, or needed no change.
type Each func(done, total int, name string, outcome *Outcome, err error)

func newBatch(opts Options) Batch {
	return Batch{DryRun: opts.DryRun, Lines: []*Outcome{}, Failed: []Failure{}}
}

func namesOf(all []*creation) (names []string) {
	seen := map[string]bool{}
	for _, c := range all {
		if !seen[c.Name] {
			names = append(names, c.Name)
		}
		seen[c.Name] = true
	}
	return names
}

// executeAll changes one line after another. A line that fails does not stop the
// others, and their grace times overlap.
func (op *operation) executeAll(ctx context.Context, names []string, each Each, plan func(*network, string) (*change, error)) Batch {
	op.Progress = nil // The lines are the measure of progress from here on.
	batch := newBatch(op.Options)
	finish := func(wait bool) { batch.Failed = append(batch.Failed, op.finish(ctx, wait)...) }
	for i, name := range names {
		outcome, err := op.execute(ctx, name, func(net *network) (*change, error) { return plan(net, name) })
		switch {
		case err != nil:
			batch.Failed = append(batch.Failed, Failure{name, err.Error()})
		case len(outcome.Steps) == 0:
			outcome = nil
		default:
			batch.Lines = append(batch.Lines, outcome)
		}
		if each != nil {
			each(i+1, len(names), name, outcome, err)
		}
		if ctx.Err() != nil {
			for _, name := range names[i+1:] {
				batch.Failed = append(batch.Failed, Failure{name, ErrInterrupted.Error()})
			}
			break
		}
		finish(false)
	}
	finish(true)
	return batch
}
