//go:build kernel || guest

package srv6_test

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/google/go-cmp/cmp"

	"github.com/nrpd/nrpd/internal/lab"
)

// What differs between two makings of the same thing.
var incidental = regexp.MustCompile(`(?m) (refcnt|direct_packets_stat|direct_qlen|id|nhid) \d+| (REACHABLE|STALE|DELAY|PROBE|INCOMPLETE|FAILED|router|linkdown)\b| lladdr \S+| +$`)

const showAll = `
	ls /sys/class/net
	ip -4 route; ip -6 route | grep -v '^fe80::/64'
	ip -6 neigh | grep managed
	tc qdisc
	for link in $(ls /sys/class/net); do
		{ tc -d class show dev $link; tc filter show dev $link ingress; tc filter show dev $link egress; } | sed "s/^/$link: /"
	done`

// kernel describes all that a plane could alter, as iproute2 sees it.
func (r *rig) kernel() []string {
	lines := strings.Split(incidental.ReplaceAllString(r.router.Run("sh", "-c", showAll), ""), "\n")
	slices.Sort(lines)
	return lines
}

func (r *rig) kernelDiffers(want []string) error {
	if diff := cmp.Diff(want, r.kernel()); diff != "" {
		return errors.New("the kernel differs (-want +got):\n" + diff)
	}
	return nil
}

func (r *rig) expectKernel(want []string) {
	r.tb.Helper()
	lab.Check(r.tb, r.kernelDiffers(want))
}
