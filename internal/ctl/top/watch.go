// Package top shows the live use of partitions, on one node or many. It is internal to nrpctl.
package top

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/fleet"
	"github.com/nrpd/nrpd/internal/ctl/meter"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// Frame is the state of the queues at one time.
type Frame struct {
	Time   time.Time `json:"time"`
	Queues []Queue   `json:"queues"`
	// Unreachable are the nodes that are not sending samples.
	Unreachable []UnreachableNode `json:"silent,omitempty"`
}

// Queue is a partition, or the best-effort or control queue of a link that has partitions.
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

// These are the names of the queues that are not partitions.
const (
	bestEffortQueue = "best-effort"
	controlQueue    = "control"
)

// UnreachableNode is a node that sends no samples, with the reason.
type UnreachableNode struct {
	Node   string `json:"node"`
	Reason string `json:"reason"`
}

// Watch subscribes to each node, and calls show at each interval until that
// fails or ctx ends. It resubscribes to a node whose stream breaks.
func Watch(ctx context.Context, network *fleet.Fleet, nodes []string, interval time.Duration, show func(Frame) error) error {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	feeds := make([]*feed, len(nodes))
	for i, node := range nodes {
		feeds[i] = &feed{node: node, interval: interval, lastUpdate: time.Now()}
		running.Go(func() { feeds[i].run(ctx, network) })
	}
	// The first frame waits until each node has sent two samples, or has failed.
	pause := interval / 10
	started := false
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}
		frame := Frame{Time: time.Now(), Queues: []Queue{}}
		complete := true
		for _, f := range feeds {
			complete = f.addTo(&frame) && complete
		}
		started = started || complete
		if started {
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
	samples    [3]sample
	lastUpdate time.Time
	err        error
}

type sample struct {
	root tree.Node
	at   time.Time
}

func (f *feed) run(ctx context.Context, network *fleet.Fleet) {
	link := typed.Path.Links().Any()
	partition := link.Partitions().Any().State()
	paths := typed.Trees(
		typed.Path.System().State().Revision(), // This makes a node without partitions send samples too.
		typed.Path.NRPs().Any().State().Name(), link.State().Overhead(), link.State().Available(),
		partition.Bandwidth(), partition.Counters(), link.BestEffort(), link.Control(),
	)
	for {
		daemon, err := network.Client(f.node)
		if err == nil {
			daemon.ResetConnectBackoff()
			err = daemon.Follow(ctx, f.interval, paths, f.update)
		}
		f.mu.Lock()
		f.samples = [3]sample{}
		f.err = err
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
	f.lastUpdate = time.Now()
	gap := at.Sub(f.samples[2].at)
	switch {
	case gap == 0:
		f.samples[2].root = root
	case gap.Abs() >= f.interval/2: // Closer samples would give a noisy rate.
		f.samples = [3]sample{f.samples[1], f.samples[2], {root, at}}
	}
}

// addTo adds the node's queues or its error to a frame. It reports false if the node has neither yet.
func (f *feed) addTo(frame *Frame) bool {
	// A sample counts as complete when no notification has come for this long.
	const settle = 30 * time.Millisecond
	f.mu.Lock()
	before, after := f.samples[1], f.samples[2]
	idle := time.Since(f.lastUpdate)
	err := f.err
	if idle < settle {
		before, after = f.samples[0], f.samples[1]
	}
	f.mu.Unlock()
	stale := idle > 3*f.interval+2*time.Second
	switch {
	case !before.at.IsZero() && !stale:
		frame.Queues = append(frame.Queues, queues(f.node, before, after)...)
	case err != nil && before.at.IsZero():
		frame.Unreachable = append(frame.Unreachable, UnreachableNode{f.node, client.Reason(err)})
	case stale:
		frame.Unreachable = append(frame.Unreachable, UnreachableNode{f.node, fmt.Sprint("no sample for ", idle.Round(time.Second))})
	default:
		return false
	}
	return true
}

func queues(node string, before, after sample) (all []Queue) {
	root := typed.Of(after.root)
	for link := range root.Links().All() {
		old := typed.Of(before.root).Links().Entry(link.Name())
		add := func(q Queue, was, is typed.QueueCounters) {
			reading, ok := meter.Read(link, was, is, after.at.Sub(before.at))
			// The control queue is shown only while it drops packets.
			if !ok || q.NRP == 0 && q.Name == controlQueue && reading.DropRate == 0 {
				return
			}
			q.Node, q.Link = node, link.Name()
			q.Reading = reading
			all = append(all, q)
		}
		for partition := range link.Partitions().All() {
			id, state := partition.NRP(), partition.State()
			q := Queue{NRP: id, Name: root.NRPs().Entry(id).State().Name().Get(), Share: state.Bandwidth().Get()}
			add(q, old.Partitions().Entry(id).State().Counters(), state.Counters())
		}
		bestEffort := Queue{Name: bestEffortQueue, Share: link.State().Available().Get()}
		add(bestEffort, old.BestEffort().State().Counters(), link.BestEffort().State().Counters())
		add(Queue{Name: controlQueue}, old.Control().State().Counters(), link.Control().State().Counters())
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

// compareUrgency sorts queues by drop rate, and then by use. Best-effort drops are normal, and do not count.
func compareUrgency(a, b Queue) int {
	drops := func(q Queue) float64 {
		if q.Name == bestEffortQueue && q.NRP == 0 {
			return 0
		}
		return q.DropRate
	}
	return cmp.Or(cmp.Compare(drops(b), drops(a)), cmp.Compare(b.use(), a.use()))
}
