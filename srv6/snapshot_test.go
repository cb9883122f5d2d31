//go:build kernel || guest

package srv6_test

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/google/go-cmp/cmp"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// What differs between two makings of the same thing.
var incidental = regexp.MustCompile(`(?m) (refcnt|direct_packets_stat|direct_qlen|id|nhid|load_time|btf_id) \d+| (REACHABLE|STALE|DELAY|PROBE|INCOMPLETE|FAILED|router|linkdown)\b| lladdr \S+| +$`)

// In few processes, as each is slow to start under emulation.
const showAll = `
	cd /sys/class/net
	ip -4 route; ip -6 route; ip -6 neigh | grep managed; tc qdisc
	for link in *; do
		echo "link $link"
		echo "class show dev $link
			filter show dev $link ingress
			filter show dev $link egress" | tc -d -batch -
	done`

// kernel describes all that a plane could alter, as iproute2 sees it.
func (r *rig) kernel() (lines []string) {
	var link string
	for line := range strings.Lines(r.router.Run("sh", "-c", showAll)) {
		if strings.HasPrefix(line, "link ") {
			link = strings.TrimSpace(line) + ": "
		}
		if !strings.HasPrefix(line, "fe80::/64") {
			lines = append(lines, link+incidental.ReplaceAllString(strings.TrimSpace(line), ""))
		}
	}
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
