package line

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
)

// These defaults apply when the fields of [Options] are zero.
const (
	DefaultTimeout = 30 * time.Second
	DefaultGrace   = time.Second
)

// Controller manages the lines of one network. It keeps no state between calls,
// and is safe for concurrent use.
type Controller struct{ fleet *fleet.Fleet }

// New returns the controller of a network.
func New(f *fleet.Fleet) *Controller { return &Controller{f} }

// Options apply to one call of a [Controller]. The zero value is ready to use.
type Options struct {
	// Timeout is how long a node keeps an unconfirmed change. A node has a third
	// of it to answer. The call waits up to twice as long for other changes to end.
	Timeout time.Duration
	// Grace is how long an old path stays after the switch, for the packets that are still on it.
	Grace time.Duration
	// DryRun plans a change without making it.
	DryRun bool
	// Parallelism is how many nodes are called at once. Zero means [fleet.DefaultParallelism].
	Parallelism int
	// Progress, if set, is called each time a node answers discovery.
	Progress func(done, total int)
	// Note, if set, receives messages for the operator, each at most once in a call.
	Note func(string)
	// Warn, if set, receives the ways in which a change may do harm, each at most
	// once in a call. Unless it returns true, the change is not made.
	Warn func(warnings []string) (proceed bool)

	// redial is how long a broken connection takes to be tried again.
	redial time.Duration
}

// An operation holds the state of one call of a [Controller].
type operation struct {
	Options
	nodes fleet.Caller
	noted sync.Map
	// warned holds the warnings that the operator has accepted.
	warned map[string]bool
	// tidied is set once the call has cleaned up after other changes.
	tidied bool
	// lost is what that clean-up found missing.
	lost losses
	// repairs is set if the call cleans up by changes of its own, and reports them.
	repairs bool
	// releases are the changes whose last stage waits for the grace time, oldest first.
	releases []*change
	// assumed is what the earlier changes of a dry run would have done.
	assumed assumptions
}

func (c *Controller) begin(opts Options) *operation {
	opts.Timeout = cmp.Or(opts.Timeout, DefaultTimeout)
	opts.Grace = cmp.Or(opts.Grace, DefaultGrace)
	opts.redial = cmp.Or(opts.redial, 1500*time.Millisecond) // gRPC waits for about a second.
	return &operation{
		Options: opts,
		nodes:   fleet.Caller{Fleet: c.fleet, Timeout: opts.Timeout / 3, Parallelism: opts.Parallelism},
		warned:  map[string]bool{},
	}
}

func (op *operation) notef(format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	_, repeated := op.noted.LoadOrStore(message, true)
	if !repeated && op.Note != nil {
		op.Note(message)
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
