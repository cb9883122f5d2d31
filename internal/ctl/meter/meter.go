// Package meter turns two samples of a queue's counters into rates. It is internal to nrpctl.
package meter

import (
	"time"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
)

// Reading is what a queue did between two samples.
type Reading struct {
	// Rate includes the link's overhead on each packet, as the guarantee does.
	Rate nrp.Rate `json:"rate"`
	// DropRate is in packets per second. Dropped is the queue's total.
	DropRate float64 `json:"drop-rate"`
	Dropped  uint64  `json:"dropped-pkts"`
	Backlog  uint64  `json:"backlog-octets"`
}

// Read compares two samples of the counters of one of a link's queues. It reports
// false unless both samples exist and time has passed between them.
func Read(link typed.Link, before, after typed.QueueCounters, elapsed time.Duration) (Reading, bool) {
	if !before.Exists() || !after.Exists() || elapsed <= 0 {
		return Reading{}, false
	}
	perSecond := func(counter func(typed.QueueCounters) typed.Leaf[uint64]) float64 {
		was, is := counter(before).Get(), counter(after).Get()
		if is < was {
			was = 0 // The queue was recreated, and its counters restarted.
		}
		return float64(is-was) / elapsed.Seconds()
	}
	octets, packets := perSecond(typed.QueueCounters.OutOctets), perSecond(typed.QueueCounters.OutPkts)
	overhead := float64(link.State().Overhead().Get())
	return Reading{
		Rate:     nrp.Rate(8 * (octets + overhead*packets)),
		DropRate: perSecond(typed.QueueCounters.DroppedPkts),
		Dropped:  after.DroppedPkts().Get(),
		Backlog:  uint64(after.BacklogOctets().Get()),
	}, true
}
