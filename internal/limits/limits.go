// Package limits states the data plane's limits, for code that must not link the
// data plane. Outside nrpd, use the same constants in package srv6.
package limits

import (
	"fmt"

	"github.com/nrpd/nrpd/nrp"
)

// The model refuses configuration beyond these limits.
const (
	MinRate         = 64 * nrp.Kbps  // of a partition or link
	MaxRate         = 400 * nrp.Gbps // of a partition
	MaxLinks        = 1024
	MaxPartitions   = 16384 // on one link
	MaxSIDs         = 1 << 18
	MaxAdjacencies  = 8 // of one SID
	MaxPolicies     = 1 << 16
	MaxSteered      = 1 << 20 // prefixes, over all policies
	MaxSegmentLists = 16      // of one candidate path
	MaxSegments     = 64      // of one segment list
)

// The sizes of the eBPF maps set these limits over all entries.
const (
	MaxActiveLists       = 1 << 17
	MaxUniqueAdjacencies = 1 << 14
)

// Check fails if a change would leave more of something than its limit.
func Check(what string, count, limit int) error {
	if count > limit {
		return fmt.Errorf("there would be %d %s, and the limit is %d", count, what, limit)
	}
	return nil
}
