package line

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/yang/tree"
)

// parallelism is how many nodes are asked at once. Each takes a socket.
const parallelism = 256

// A reading is what one node answered.
type reading struct {
	root tree.Node
	at   time.Time
	err  error
}

// read asks nodes in parallel. done, if not nil, is told how many have answered.
func (c *Controller) read(ctx context.Context, nodes []string, wanted []tree.Path, done func(n, of int)) map[string]reading {
	var (
		mu       sync.Mutex
		readings = map[string]reading{}
		group    errgroup.Group
	)
	group.SetLimit(c.parallelism)
	for _, node := range nodes {
		group.Go(func() error {
			var r reading
			r.err = c.call(ctx, node, func(ctx context.Context, daemon *client.Client) (err error) {
				r.root, r.at, err = daemon.Once(ctx, wanted...)
				return err
			})
			mu.Lock()
			defer mu.Unlock()
			if readings[node] = r; done != nil {
				done(len(readings), len(nodes))
			}
			return nil
		})
	}
	_ = group.Wait() // errors are in the readings
	return readings
}

// nodeError is a node's refusal, or the reason why it gave no answer.
type nodeError struct {
	node string
	// err is not unwrapped, so that gRPC's framing stays out of messages.
	err error
}

func (e *nodeError) Error() string {
	if tooOld, ok := errors.AsType[*client.TooOldError](e.err); ok {
		return tooOld.Error() // it names the node
	}
	return e.node + ": " + client.Reason(e.err)
}

// call makes one request of a node. Its error is a *nodeError.
func (c *Controller) call(ctx context.Context, node string, request func(context.Context, *client.Client) error) error {
	daemon, err := c.fleet.Client(node)
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, c.Timeout/3)
		defer cancel()
		err = request(ctx, daemon)
	}
	if err != nil {
		return &nodeError{node, err}
	}
	return nil
}

func statusOf(err error) *status.Status {
	if e, ok := errors.AsType[*nodeError](err); ok {
		err = e.err
	}
	return status.Convert(err)
}
