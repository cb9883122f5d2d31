package line

import (
	"cmp"
	"fmt"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/fleet"
)

// DefaultTimeout applies when [Options.Timeout] is zero.
const DefaultTimeout = 30 * time.Second

// Options apply to one call of a [Controller]. The zero value is ready to use.
type Options struct {
	// Timeout is how long a node keeps an unconfirmed change. A node has a third
	// of it to answer. The call waits up to twice as long for other changes to end.
	Timeout time.Duration
	// DryRun plans a change without making it.
	DryRun bool
	// Parallelism is how many nodes are called at once. Zero means [fleet.DefaultParallelism].
	Parallelism int
	// Progress, if set, is called each time a node answers discovery.
	Progress func(done, total int)
	// Note, if set, receives messages for the operator, each at most once in a call.
	Note func(string)
}

// An operation holds the state of one call of a [Controller].
type operation struct {
	Options
	nodes fleet.Caller
	noted sync.Map
}

func (c *Controller) begin(opts Options) *operation {
	opts.Timeout = cmp.Or(opts.Timeout, DefaultTimeout)
	return &operation{
		Options: opts,
		nodes:   fleet.Caller{Fleet: c.fleet, Timeout: opts.Timeout / 3, Parallelism: opts.Parallelism},
	}
}

func (op *operation) notef(format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	_, repeated := op.noted.LoadOrStore(message, true)
	if !repeated && op.Note != nil {
		op.Note(message)
	}
}
