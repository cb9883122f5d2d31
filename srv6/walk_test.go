//go:build kernel

package srv6_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
)

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func walkSID(random *rand.Rand) netip.Addr {
	return ip(fmt.Sprintf("fc00:0:1:%d::", 1+random.IntN(6)))
}

// randomChange alters a few entries out of a small world, so that they meet.
func randomChange(random *rand.Rand) srv6.Change {
	c := srv6.Change{Links: map[string]*srv6.Link{}, Partitions: partitions{}, SIDs: map[string]*srv6.SID{}, Policies: map[srv6.PolicyKey]*srv6.Policy{}}
	for range 1 + random.IntN(6) {
		link, id := pick(random, "north", "south", "west", "absent"), pick(random, gold, silver)
		switch random.IntN(9) {
		case 0:
			c.Settings = settingsOf(way{fastPath: pick(random, true, false)})
			c.Settings.Source = pick(random, source, source, ip("fc00:0:1::2"))
		case 1:
			c.Links[link] = pick(random, nil, &srv6.Link{}, &srv6.Link{}, &srv6.Link{Capacity: 5 * nrp.Gbps, Overhead: 24})
		case 2, 3, 4:
			c.Links[link] = &srv6.Link{}
			c.Partitions[srv6.PartitionKey{Link: link, NRP: id}] = pick(random, nil, &srv6.Partition{Bandwidth: nrp.Mbps},
				&srv6.Partition{Bandwidth: nrp.Gbps, MaxBandwidth: 2 * nrp.Gbps}, &srv6.Partition{Bandwidth: nrp.Gbps, QueueLimit: 9999})
		case 5, 6:
			s := &srv6.SID{Address: walkSID(random), NRP: id, Flavors: srv6.Flavors(random.IntN(8))}
			s.Adjacencies = pick(random, []srv6.Adjacency{north}, []srv6.Adjacency{south}, []srv6.Adjacency{northLocal, south})
			c.SIDs[pick(random, "a", "b", "c", "d")] = pick(random, nil, s, s)
		default:
			p := &srv6.Policy{}
			for range random.IntN(3) {
				p.Steer = append(p.Steer, prefix(pick(random, "2001:db8:99::/64", "2001:db8::/32", "198.51.100.0/24", "0.0.0.0/0")))
			}
			for range random.IntN(3) {
				p.Lists = append(p.Lists, srv6.SegmentList{Weight: 1 + random.Uint32N(3), Segments: []netip.Addr{pick(random, second, walkSID(random)), third, earlier}[:1+random.IntN(3)]})
			}
			c.Policies[policyKey(random.Uint32N(3))] = pick(random, nil, p, p)
		}
	}
	return c
}

// At each step one router takes the change, sometimes while no plane runs, and
// its twin is cleaned and started afresh on the whole configuration.
func TestRandomWalkEndsAsAFreshStart(t *testing.T) {
	random := rand.New(rand.NewPCG(2026, 12))
	walker, twin := newNetwork(t), newNetwork(t)
	pristine := twin.kernel()
	walker.start()
	walker.apply(srv6.Change{Settings: settingsOf(fast)})
	for step := 0; step < walkSteps; {
		c := randomChange(random)
		if walker.Check(c) != nil {
			continue
		}
		step++
		if random.IntN(5) == 0 {
			walker.remember(c)
			walker.forgetOrphans()
			walker.restart()
		} else {
			walker.apply(c)
			walker.forgetOrphans()
		}
		twin.config = walker.config
		twin.start()
		lab.Eventually(t, fmt.Sprintf("step %d to match", step), func() error {
			if diff := cmp.Diff(twin.Describe(), walker.Describe()); diff != "" {
				return fmt.Errorf("the maps differ (-fresh +walked):\n%s", diff)
			}
			return walker.kernelDiffers(twin.kernel())
		})
		twin.stop()
		lab.Check(t, twin.router.Do(srv6.Cleanup))
	}
	twin.expectKernel(pristine)
}

const walkSteps = 30

// forgetOrphans drops the partitions that went with their link.
func (r *rig) forgetOrphans() {
	for key := range r.config.Partitions {
		if r.config.Links[key.Link] == nil {
			delete(r.config.Partitions, key)
		}
	}
}
