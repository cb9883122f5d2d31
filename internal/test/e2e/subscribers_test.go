//go:build kernel

package e2e

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/test/gnmitest"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// replica is what a subscriber knows: each leaf's value in JSON, by path.
type replica struct {
	mu     sync.Mutex
	leaves gnmitest.Mirror
	err    error
}

// replicate subscribes to paths, and returns once it has the first values.
func replicate(t *testing.T, conn *client.Client, mode gpb.SubscriptionMode, paths ...tree.Path) *replica {
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(cancel)
	stream, err := conn.GNMI.Subscribe(ctx)
	lab.Check(t, err)
	list := &gpb.SubscriptionList{Mode: gpb.SubscriptionList_STREAM, Encoding: gpb.Encoding_JSON}
	for _, path := range paths {
		s := &gpb.Subscription{Path: client.ProtoPath(path), Mode: mode}
		if mode == gpb.SubscriptionMode_SAMPLE {
			s.SampleInterval = uint64(200 * time.Millisecond)
		}
		list.Subscription = append(list.Subscription, s)
	}
	lab.Check(t, stream.Send(&gpb.SubscribeRequest{Request: &gpb.SubscribeRequest_Subscribe{Subscribe: list}}))
	r := &replica{leaves: gnmitest.Mirror{}}
	for r.receive(stream) {
	}
	lab.Check(t, r.err)
	go func() {
		for r.receive(stream) {
		}
	}()
	return r
}

// receive reports false at the sync response, or an error.
func (r *replica) receive(stream gpb.GNMI_SubscribeClient) bool {
	resp, err := stream.Recv()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.err = err
	r.leaves.Apply(resp.GetUpdate())
	return resp.GetUpdate() != nil
}

func (r *replica) await(t *testing.T, path, want string) {
	t.Helper()
	lab.Eventually(t, path+" to be "+want, func() error {
		r.mu.Lock()
		defer r.mu.Unlock()
		if got := r.leaves[path]; got != want {
			return fmt.Errorf("it is %q (stream: %v)", got, r.err) //nolint:errorlint // it may be nil
		}
		return nil
	})
}

func TestLinkDownReachesOnChangeSubscriber(t *testing.T) {
	c := newCommitLab(t)
	c.Start()
	r := replicate(t, dialDaemon(t, c.Daemon), gpb.SubscriptionMode_ON_CHANGE, nil)
	const trouble = "/system/troubles/trouble[code=sids-not-installed]/state/severity"
	want := func(up, severity string) {
		t.Helper()
		r.await(t, "/links/link[name=out]/state/up", up)
		r.await(t, "/srv6/sids/sid[name=steady]/state/installed", up)
		r.await(t, "/srv6/sids/sid[name=steady]/adjacencies/adjacency[interface=out][next-hop=2001:db8:2::2]/state/up", up)
		r.await(t, trouble, severity)
	}
	want("true", "")
	c.Node.IP("link set out down")
	want("false", `"error"`)
	c.Node.Up("out")
	want("true", "")
}

func TestSampledCountersEqualPacketsSent(t *testing.T) {
	c := newCommitLab(t)
	c.Start()
	c.AwaitHealthy()
	r := replicate(t, dialDaemon(t, c.Daemon), gpb.SubscriptionMode_SAMPLE, nil)
	const partition = "/links/link[name=out]/partitions/partition"
	r.await(t, partition+"[nrp=1]/state/counters/out-pkts", "0")
	result := traffic.Run(time.Second, c.flow)[0]
	if result.Sent == 0 || result.Lost() > 0 {
		t.Fatalf("%d of %d packets were lost", result.Lost(), result.Sent)
	}
	const ethernetHeader = 14
	r.await(t, partition+"[nrp=1]/state/counters/out-pkts", fmt.Sprint(result.Sent))
	r.await(t, partition+"[nrp=1]/state/counters/out-octets", fmt.Sprint(result.Sent*uint64(c.flow.Size+ethernetHeader)))
	r.await(t, partition+"[nrp=2]/state/counters/out-pkts", "0")
	r.await(t, "/srv6/sids/sid[name=steady]/state/counters/in-pkts", fmt.Sprint(result.Sent))
	r.await(t, "/srv6/sids/sid[name=a1]/state/counters/in-pkts", "0")
}

// contendedChange adds or deletes one of a few lines, which all clients fight over.
// Deleting a partition alone is refused while its SID is there.
func contendedChange(t *testing.T, random *rand.Rand) client.Change {
	id := 4 + random.Uint64N(6)
	sid := yang.Schema().Path("srv6/sids/sid", tree.StringValue(fmt.Sprint("s", id)))
	partition := yang.Schema().Path("links/link/partitions/partition", tree.StringValue("out"), tree.UintValue(id))
	switch random.IntN(6) {
	case 0:
		return client.Change{Delete: []tree.Path{sid, partition}}
	case 1:
		return client.Change{Delete: []tree.Path{partition}}
	}
	// Not all six fit the link at the higher rates.
	return client.Change{Update: []client.Put{{Node: mustParse(t, fmt.Sprintf(`
nrps: [{id: %[1]d}]
links: [{name: out, partitions: [{nrp: %[1]d, bandwidth: %[2]dM}]}]
srv6:
  prefix: "fc00:0:1::/48"
  sids: [{name: s%[1]d, address: "fc00:0:1:%[1]d::%[2]d", nrp: %[1]d, adjacencies: [{interface: out, next-hop: "2001:db8:2::2"}]}]
`, id, 1+random.IntN(400)))}}}
}

func TestTwentyClientsAgree(t *testing.T) {
	c := newCommitLab(t)
	c.Start()
	watched := []tree.Path{yang.Schema().Path("nrps"), yang.Schema().Path("links"), yang.Schema().Path("srv6")}
	var replicas []*replica
	var clients errgroup.Group
	var accepted, refused atomic.Int32
	for i := range uint64(20) {
		conn := dialDaemon(t, c.Daemon)
		random := rand.New(rand.NewPCG(i, 0))
		var changes []client.Change
		for range 10 {
			changes = append(changes, contendedChange(t, random))
		}
		// Each subscribes while the earlier ones are setting.
		replicas = append(replicas, replicate(t, conn, gpb.SubscriptionMode_ON_CHANGE, watched...))
		clients.Go(func() error {
			for _, change := range changes {
				switch _, err := conn.Set(t.Context(), change); status.Code(err) {
				case codes.OK:
					accepted.Add(1)
				case codes.InvalidArgument:
					refused.Add(1)
				default:
					return err
				}
				if _, err := conn.Get(t.Context(), watched[1]); err != nil {
					return err
				}
			}
			return nil
		})
	}
	lab.Check(t, clients.Wait())
	if accepted.Load() < 50 || refused.Load() == 0 {
		t.Errorf("%d Sets were accepted and %d refused; the test needs both", accepted.Load(), refused.Load())
	}

	c.AwaitHealthy()
	root, err := dialDaemon(t, c.Daemon).Get(t.Context(), watched...)
	lab.Check(t, err)
	leaves, kernel := leavesAndKernelOf(root)
	for _, r := range replicas {
		lab.Eventually(t, "a subscriber to agree", func() error {
			r.mu.Lock()
			defer r.mu.Unlock()
			known := maps.Clone(r.leaves)
			maps.DeleteFunc(known, func(path, _ string) bool {
				return strings.Contains(path, "/counters/") || strings.Contains(path, "/drops/")
			})
			if diff := cmp.Diff(leaves, known); diff != "" {
				return fmt.Errorf("-Get +subscriber:\n%s", diff)
			}
			return nil
		})
	}
	awaitKernel(t, c.Node, kernel...)

	config, err := dialDaemon(t, c.Daemon).Config(t.Context())
	lab.Check(t, err)
	if err := c.Stop(); err != nil {
		t.Fatalf("%v\n%s", err, c.Log())
	}
	s, stored, err := store.Open(c.StateDir, yang.Schema())
	lab.Check(t, err)
	lab.Check(t, s.Close())
	if !tree.Equal(stored, config) {
		t.Errorf("the store holds\n%s\nbut Get gave\n%s", tree.AppendYAML(nil, stored), tree.AppendYAML(nil, config))
	}
}

// leavesAndKernelOf returns what a replica of root holds, and what inKernel should find.
func leavesAndKernelOf(root tree.Node) (leaves gnmitest.Mirror, kernel []string) {
	leaves = gnmitest.Mirror{}
	tree.Diff(yang.Schema().Empty(), root, func(path tree.Path, _, n tree.Node) bool {
		switch n.Schema().String() {
		case "/srv6/sids/sid/config/address":
			kernel = append(kernel, n.Value().String())
		case "/links/link/partitions/partition/config":
			kernel = append(kernel, fmt.Sprintf("%s=%dMbit", n.Child("nrp").Value(), n.Child("bandwidth").Value().Uint()/1e6))
		}
		if n.Schema().IsLeaf() && !n.Schema().Sampled {
			leaves[path.String()] = string(tree.AppendJSON(nil, n, tree.JSONOptions{}))
		}
		for _, s := range n.Schema().Children {
			// A subscriber also receives the defaults in use.
			if s.Config && s.Default.Kind() != tree.NoValue && !n.At(s).Exists() {
				leaves[path.Join(s.Name).String()] = string(tree.AppendJSON(nil, s.Leaf(s.Default), tree.JSONOptions{}))
			}
		}
		return true
	})
	return leaves, kernel
}
