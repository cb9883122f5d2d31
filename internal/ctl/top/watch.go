// Package top shows the use of partitions as it happens, on one node or many.
package top

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/meter"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// Frame is the network at one time.
type Frame struct {
	Time   time.Time `json:"time"`
	Queues []Queue   `json:"queues"`
	// Silent are the nodes that are not sending samples.
	Silent []Silence `json:"silent,omitempty"`
}

// Queue is a partition, or what is left of a link that has some.
type Queue struct {
	Node string `json:"node"`
	Link string `json:"link"`
	// NRP is zero for the queues named "best-effort" and "control".
	NRP  nrp.ID `json:"nrp,omitempty"`
	Name string `json:"name,omitempty"`
	// Share is the guarantee. For best effort it is what no partition has reserved.
	Share nrp.Rate `json:"share"`
	meter.Reading
}

// Silence says why a node is missing.
type Silence struct {
	Node   string `json:"node"`
	Reason string `json:"reason"`
}

// Watch subscribes to each node, and calls show at each interval until that
// fails or ctx ends. A node that goes away is subscribed to again.
func Watch(ctx context.Context, fleet *inventory.Fleet, nodes []string, interval time.Duration, show func(Frame) error) error {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	feeds := make([]*feed, len(nodes))
	for i, node := range nodes {
		feeds[i] = &feed{node: node, interval: interval, heard: time.Now()}
		running.Go(func() { feeds[i].run(ctx, fleet) })
	}
	// The first frame waits until each node has sent two samples, or has failed.
	for pause, started := interval/10, false; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}
		frame, complete := Frame{Time: time.Now(), Queues: []Queue{}}, true
		for _, f := range feeds {
			complete = f.addTo(&frame) && complete
		}
		if started = started || complete; started {
			if err := show(frame); err != nil {
				return err
			}
			pause = interval
		}
	}
}

// feed is one node's subscription.
type feed struct {
	node     string
	interval time.Duration

	mu sync.Mutex
	// samples are the last three, oldest first. The newest may still be arriving.
	samples [3]sample
	heard   time.Time
	err     error
}

type sample struct {
	root tree.Node
	at   time.Time
}

func (f *feed) run(ctx context.Context, fleet *inventory.Fleet) {
	var paths []tree.Path
	for _, name := range []string{
		"system/state/revision", // so that a node without partitions is heard too
		"nrps/nrp/state/name", "links/link/state/overhead", "links/link/state/available",
		"links/link/partitions/partition/state/bandwidth", "links/link/partitions/partition/state/counters",
		"links/link/best-effort", "links/link/control",
	} {
		paths = append(paths, yang.Schema().Path(name))
	}
	for {
		daemon, err := fleet.Client(f.node)
		if err == nil {
			daemon.ResetConnectBackoff()
			err = daemon.Follow(ctx, f.interval, paths, f.update)
		}
		f.mu.Lock()
		f.samples, f.err = [3]sample{}, err
		f.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second):
		}
	}
}

func (f *feed) update(root tree.Node, at time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.heard = time.Now()
	switch gap := at.Sub(f.samples[2].at); {
	case gap == 0:
		f.samples[2].root = root
	case gap.Abs() >= f.interval/2: // closer ones would give a noisy rate
		f.samples = [3]sample{f.samples[1], f.samples[2], {root, at}}
	}
}

// addTo reports false if it is too early to say anything.
func (f *feed) addTo(frame *Frame) bool {
	// A sample is taken to be whole once its notifications have paused so long.
	const settle = 30 * time.Millisecond
	f.mu.Lock()
	before, after, quiet, err := f.samples[1], f.samples[2], time.Since(f.heard), f.err
	if quiet < settle {
		before, after = f.samples[0], f.samples[1]
	}
	f.mu.Unlock()
	stale := quiet > 3*f.interval+2*time.Second
	switch {
	case !before.at.IsZero() && !stale:
		frame.Queues = append(frame.Queues, queues(f.node, before, after)...)
	case err != nil && before.at.IsZero():
		frame.Silent = append(frame.Silent, Silence{f.node, client.Reason(err)})
	case stale:
		frame.Silent = append(frame.Silent, Silence{f.node, fmt.Sprint("no sample for ", quiet.Round(time.Second))})
	default:
		return false
	}
	return true
}

func queues(node string, before, after sample) (all []Queue) {
	for link := range after.root.Below("links/link").Entries() {
		was := before.root.Below("links/link").Entry(link.Keys()...)
		add := func(q Queue, was, is tree.Node) {
			var ok bool
			q.Node, q.Link = node, link.Child("name").Value().String()
			// The control queue is of interest only when it overflows.
			if q.Reading, ok = meter.Read(link, was, is, after.at.Sub(before.at)); ok && (q.NRP != 0 || q.Name != "control" || q.DropRate > 0) {
				all = append(all, q)
			}
		}
		for partition := range link.Below("partitions/partition").Entries() {
			id := partition.Child("nrp").Value()
			add(Queue{
				NRP: nrp.ID(id.Uint()), Name: after.root.Below("nrps/nrp").Entry(id).Below("state/name").Value().String(),
				Share: nrp.Rate(partition.Below("state/bandwidth").Value().Uint()),
			}, was.Below("partitions/partition").Entry(id), partition)
		}
		add(Queue{Name: "best-effort", Share: nrp.Rate(link.Below("state/available").Value().Uint())}, was.Child("best-effort"), link.Child("best-effort"))
		add(Queue{Name: "control"}, was.Child("control"), link.Child("control"))
	}
	return all
}

// use is the rate as a fraction of the share.
func (q Queue) use() float64 {
	if q.Share == 0 {
		return 0
	}
	return float64(q.Rate) / float64(q.Share)
}

// worse puts first the queues that an operator would want to see first.
func worse(a, b Queue) int {
	hurt := func(q Queue) float64 {
		if q.Name == "best-effort" && q.NRP == 0 {
			return 0
		}
		return q.DropRate
	}
	return cmp.Or(cmp.Compare(hurt(b), hurt(a)), cmp.Compare(b.use(), a.use()))
}
