package fleet

import (
	"cmp"
	"context"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/yang/tree"
)

// DefaultParallelism is how many nodes are called at once. Each call needs a socket.
const DefaultParallelism = 256

// A Caller sends requests to the nodes of a fleet, within the limits of one operation.
type Caller struct {
	Fleet *Fleet
	// Timeout is how long a node has to answer one request.
	Timeout time.Duration
	// Parallelism is how many nodes are called at once. Zero means [DefaultParallelism].
	Parallelism int
}

// A Reply is one node's answer to a read.
type Reply struct {
	Root tree.Node
	// Time is when the node read its counters.
	Time time.Time
	// Err is nil or a [*NodeError].
	Err error
}

// Read reads paths from one node, in one snapshot.
func (c Caller) Read(ctx context.Context, node string, paths ...tree.Path) Reply {
	var r Reply
	r.Err = c.call(ctx, node, func(ctx context.Context, daemon *client.Client) (err error) {
		r.Root, r.Time, err = daemon.Once(ctx, paths...)
		return err
	})
	return r
}

// ReadAll reads the same paths from several nodes in parallel.
func (c Caller) ReadAll(ctx context.Context, nodes []string, paths ...tree.Path) map[string]Reply {
	read := func(node string) Reply { return c.Read(ctx, node, paths...) }
	return inParallel(nodes, c.Parallelism, read, nil)
}

// AskAll puts a question to every reachable node of a view, in parallel. The answers
// are in the order of the view's nodes. The error is that of the first node that fails.
func AskAll[T any](ctx context.Context, c Caller, view *View, ask func(context.Context, *Node) (T, error)) ([]T, error) {
	answers, errs := make([]T, len(view.Nodes)), make([]error, len(view.Nodes))
	var group errgroup.Group
	group.SetLimit(cmp.Or(c.Parallelism, DefaultParallelism))
	for i, n := range view.Nodes {
		if n.Err != nil {
			continue
		}
		group.Go(func() error {
			errs[i] = c.call(ctx, n.Name, func(ctx context.Context, _ *client.Client) (err error) {
				answers[i], err = ask(ctx, n)
				return err
			})
			return nil
		})
	}
	_ = group.Wait() // errs has the errors, in a fixed order.
	return answers, cmp.Or(errs...)
}

// Set sends a change to a node, and returns its new configuration revision.
func (c Caller) Set(ctx context.Context, node string, change client.Change) (revision uint64, err error) {
	err = c.call(ctx, node, func(ctx context.Context, daemon *client.Client) (err error) {
		revision, err = daemon.Set(ctx, change)
		return err
	})
	return revision, err
}

// call sends one request to a node. Its error is a *NodeError.
func (c Caller) call(ctx context.Context, node string, request func(context.Context, *client.Client) error) error {
	daemon, err := c.Fleet.Client(node)
	if err != nil {
		return &NodeError{node, err}
	}
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	if err := request(ctx, daemon); err != nil {
		return &NodeError{node, err}
	}
	return nil
}

// inParallel calls work for each node, and progress, if set, after each result.
func inParallel[T any](nodes []string, limit int, work func(node string) T, progress func(done, total int)) map[string]T {
	var (
		mu      sync.Mutex
		results = map[string]T{}
		group   errgroup.Group
	)
	group.SetLimit(cmp.Or(limit, DefaultParallelism))
	for _, node := range nodes {
		group.Go(func() error {
			result := work(node)
			mu.Lock()
			defer mu.Unlock()
			results[node] = result
			if progress != nil {
				progress(len(results), len(nodes))
			}
			return nil
		})
	}
	_ = group.Wait() // The results carry the errors.
	return results
}
