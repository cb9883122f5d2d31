package gnmi

import (
	"cmp"
	"slices"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"

	"github.com/nrpd/nrpd/yang/tree"
)

// A schedule says which leaves are sent when, after they have all been sent once.
type schedule struct {
	want class
	// onChange sends what has changed at once.
	onChange bool
	// changesEvery and allEvery send what has changed, and everything. Zero is never.
	changesEvery, allEvery time.Duration
}

// A cadence is the paths of a subscription that share a schedule.
type cadence struct {
	schedule
	queries []query
	filter  filter
	demand  demand
	// sent is what the client knows, and sentAt when it was last brought up to
	// date. A client that stops reading holds on to this tree and one more.
	sent   tree.Node
	sentAt time.Time
	// allAt is when it was last sent everything.
	allAt time.Time
}

// plan groups a subscription's paths by schedule.
func (s *service) plan(list *gpb.SubscriptionList, queries []query, depth int) ([]*cadence, error) {
	var cadences []*cadence
	for i, q := range queries {
		schedules := []schedule{{want: classAll}}
		if list.GetMode() == gpb.SubscriptionList_STREAM {
			var err error
			if schedules, err = s.schedules(list.GetSubscription()[i], q); err != nil {
				return nil, err
			}
		}
		for _, sch := range schedules {
			j := slices.IndexFunc(cadences, func(c *cadence) bool { return c.schedule == sch })
			if j < 0 {
				j = len(cadences)
				cadences = append(cadences, &cadence{schedule: sch, filter: filter{s.classes, sch.want, depth}, sent: s.schema.Empty()})
			}
			cadences[j].queries = append(cadences[j].queries, q)
		}
		if len(cadences) > maxCadences {
			return nil, q.errorf(codes.ResourceExhausted, "a subscription has at most %d different modes and intervals", maxCadences)
		}
	}
	for _, c := range cadences {
		c.demand = s.demandOf(c.queries, c.filter)
	}
	return cadences, nil
}

// schedules turns the modes of §3.5.1.5.2 into a schedule for events and one for counters.
func (s *service) schedules(sub *gpb.Subscription, q query) ([]schedule, error) {
	for _, ns := range []uint64{sub.GetSampleInterval(), sub.GetHeartbeatInterval()} {
		if ns != 0 && (ns < uint64(minInterval) || ns > uint64(maxInterval)) {
			return nil, q.errorf(codes.InvalidArgument, "an interval of %d ns is not between %s and a year", ns, minInterval)
		}
	}
	interval, heartbeat := time.Duration(sub.GetSampleInterval()), time.Duration(sub.GetHeartbeatInterval())
	sampled := func(want class, interval time.Duration) schedule {
		if sub.GetSuppressRedundant() {
			return schedule{want: want, changesEvery: interval, allEvery: heartbeat}
		}
		return schedule{want: want, allEvery: interval}
	}
	events := schedule{want: classEvents, onChange: true, allEvery: heartbeat}
	switch sub.GetMode() {
	case gpb.SubscriptionMode_SAMPLE:
		return []schedule{sampled(classAll, cmp.Or(interval, minInterval))}, nil
	case gpb.SubscriptionMode_TARGET_DEFINED:
		// The specification would refuse an interval here, but gnmic and Telegraf send one.
		return []schedule{events, sampled(classSampled, cmp.Or(interval, defaultInterval))}, nil
	case gpb.SubscriptionMode_ON_CHANGE:
		if !slices.ContainsFunc(q.patterns, func(p pattern) bool { return s.classes[p.schema(s.schema)]&classEvents != 0 }) {
			return nil, q.errorf(codes.InvalidArgument, "counters change without events; use SAMPLE, with suppress_redundant if you like")
		}
		return []schedule{events, {want: classSampled, allEvery: heartbeat}}, nil
	}
	return nil, q.errorf(codes.InvalidArgument, "subscription mode %d is unknown", sub.GetMode())
}

// streams reports whether anything is sent after the first time.
func (s schedule) streams() bool { return s.onChange || s.changesEvery > 0 || s.allEvery > 0 }
