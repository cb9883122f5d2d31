// Package meter turns two samples of a queue's counters into rates.
package meter

import (
	"time"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// Reading is what a queue did between two samples.
type Reading struct {
	// Rate counts the link's overhead on each packet, as the guarantee does.
	Rate nrp.Rate `json:"rate"`
	// DropRate is in packets a second. Dropped is the queue's total.
	DropRate float64 `json:"drop-rate"`
	Dropped  uint64  `json:"dropped-pkts"`
	Backlog  uint64  `json:"backlog-octets"`
}

// Read compares two versions of a queue of a link: a partition, or its
// best-effort or control container. It reports false unless both have counters.
func Read(link, before, after tree.Node, elapsed time.Duration) (Reading, bool) {
	was, is := before.Below("state/counters"), after.Below("state/counters")
	if !was.Exists() || !is.Exists() || elapsed <= 0 {
		return Reading{}, false
	}
	count := func(n tree.Node, name string) uint64 { return n.Child(name).Value().Uint() }
	perSecond := func(name string) float64 {
		grown := count(is, name)
		// A queue that was made anew has counted from zero.
		if grown >= count(was, name) {
			grown -= count(was, name)
		}
		return float64(grown) / elapsed.Seconds()
	}
	overhead := float64(count(link.Child("state"), "overhead"))
	return Reading{
		Rate:     nrp.Rate(8 * (perSecond("out-octets") + overhead*perSecond("out-pkts"))),
		DropRate: perSecond("dropped-pkts"), Dropped: count(is, "dropped-pkts"), Backlog: count(is, "backlog-octets"),
	}, true
}
