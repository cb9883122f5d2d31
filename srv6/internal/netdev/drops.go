package netdev

import (
	"errors"
	"slices"
	"time"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

const (
	// resolvingPolls spans more time than the kernel holds a packet for neighbor discovery.
	resolvingPolls = 5
	// overflowWarning is for how long a full backlog is reported.
	overflowWarning = 10 * time.Minute
)

// KernelDrops counts the packets that the kernel drops after a program has sent them on.
type KernelDrops struct {
	pair *Pair
	// backlog is the last reading of the pair's drops, and device is the nrpd0 that it came from.
	backlog uint64
	device  int
	// overflowed is when the backlog was last found to have been full.
	overflowed time.Time
	// resolving holds the last readings of how many packets are in the neighbor
	// table. Of those, unresolved have been accounted for.
	resolving  []int64
	unresolved int64
}

// NewKernelDrops makes a counter for the packets that pass a pair.
func NewKernelDrops(p *Pair) *KernelDrops { return &KernelDrops{pair: p} }

// Start takes the first reading of a new pair.
func (k *KernelDrops) Start() {
	if k.device != k.pair.Device {
		k.resolving = nil
		k.Poll()
	}
}

// Poll adds what the kernel has dropped since the last call. Call it once a second.
func (k *KernelDrops) Poll() {
	t := k.pair.table
	if !t.programs.Loaded() || k.pair.Segmenter == 0 {
		return
	}
	if err := errors.Join(k.countBacklog(t), k.countUnresolved(t)); err != nil {
		t.pass.Log.Debug("cannot count the kernel's drops", "error", err)
	}
}

func (k *KernelDrops) countBacklog(t *Table) error {
	own, ownErr := t.pass.Conn.Drops(k.pair.Device)
	peer, peerErr := t.pass.Conn.Drops(k.pair.Segmenter)
	if err := errors.Join(ownErr, peerErr); err != nil {
		return err
	}
	before, samePair := k.backlog, k.device == k.pair.Device
	// A frame that finds the backlog full counts at both ends of the pair.
	k.backlog = max(own.Received, peer.Sent)
	k.device = k.pair.Device
	if !samePair || k.backlog <= before {
		return nil
	}
	k.overflowed = time.Now()
	return t.programs.AddDrops(bpf.BacklogFull, k.backlog-before)
}

// countUnresolved counts packets as dropped once they have been in the neighbor
// table for longer than they could be waiting.
func (k *KernelDrops) countUnresolved(t *Table) error {
	now, err := t.programs.Resolving()
	if err != nil {
		return err
	}
	// A packet that an earlier filter accepts is not seen to come out.
	if len(t.FilterWarnings()) > 0 {
		k.resolving = nil
	}
	if len(k.resolving) == 0 {
		k.unresolved = now
	}
	k.resolving = append(k.resolving[max(len(k.resolving)-resolvingPolls+1, 0):], now)
	lost := slices.Min(k.resolving) - k.unresolved
	k.unresolved += lost
	if lost <= 0 {
		return nil
	}
	return t.programs.AddDrops(bpf.NeighborUnresolved, uint64(lost))
}

// Warnings tells of a backlog that was full recently.
func (k *KernelDrops) Warnings() []string {
	if k.pair.Device == 0 || k.overflowed.IsZero() || time.Since(k.overflowed) > overflowWarning {
		return nil
	}
	return []string{"a CPU's backlog was full in the last ten minutes, and dropped frames of GRO or GSO packets: " +
		"raise the sysctl net.core.netdev_max_backlog to at least 16384"}
}
