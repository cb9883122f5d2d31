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
	// changesEvery is the interval for changed leaves, and allEvery for all. Zero means never.
	changesEvery, allEvery time.Duration
}

// A pathGroup is the paths of a subscription that share a schedule.
type pathGroup struct {
	schedule
	queries []query
	filter  filter
	demand  demand
	// sent is what the client knows, and sentAt when it was last brought up to
	// date. A client that stops reading keeps this tree and one more in memory.
	sent   tree.Node
	sentAt time.Time
	// allAt is when it was last sent everything.
	allAt time.Time
}

// plan groups a subscription's paths by schedule.
func (s *service) plan(list *gpb.SubscriptionList, queries []query, depth int) ([]*pathGroup, error) {
	var groups []*pathGroup
	for i, q := range queries {
		schedules := []schedule{{want: classAll}}
		if list.GetMode() == gpb.SubscriptionList_STREAM {
			var err error
			schedules, err = s.schedules(list.GetSubscription()[i], q)
			if err != nil {
				return nil, err
			}
		}
		for _, sch := range schedules {
			j := slices.IndexFunc(groups, func(c *pathGroup) bool { return c.schedule == sch })
			if j < 0 {
				j = len(groups)
				groups = append(groups, &pathGroup{schedule: sch, filter: filter{s.classes, sch.want, depth}, sent: s.schema.Empty()})
			}
			groups[j].queries = append(groups[j].queries, q)
		}
		if len(groups) > maxSchedules {
			return nil, q.errorf(codes.ResourceExhausted, "a subscription has at most %d different modes and intervals", maxSchedules)
		}
	}
	for _, c := range groups {
		c.demand = s.demandOf(c.queries, c.filter)
	}
	return groups, nil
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
			return nil, q.errorf(codes.InvalidArgument, "counters change without events; use SAMPLE, and optionally suppress_redundant")
		}
		return []schedule{events, {want: classSampled, allEvery: heartbeat}}, nil
	}
	return nil, q.errorf(codes.InvalidArgument, "subscription mode %d is unknown", sub.GetMode())
}

// streams reports whether anything is sent after the first time.
func (s schedule) streams() bool { return s.onChange || s.changesEvery > 0 || s.allEvery > 0 }
