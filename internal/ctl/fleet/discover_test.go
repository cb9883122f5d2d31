package fleet

import (
	"context"
	"errors"
	"net"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/model/lines/index"
	"github.com/nrpd/nrpd/internal/test/testkit"
	"github.com/nrpd/nrpd/yang"
)

// emptyNode serves no data, and counts the requests for its model revision.
type emptyNode struct {
	gpb.UnimplementedGNMIServer
	modelRequests atomic.Int32
}

func (n *emptyNode) Capabilities(context.Context, *gpb.CapabilityRequest) (*gpb.CapabilityResponse, error) {
	n.modelRequests.Add(1)
	return &gpb.CapabilityResponse{SupportedModels: []*gpb.ModelData{{Name: yang.Schema().Module, Version: yang.Revision}}}, nil
}

func (*emptyNode) Subscribe(stream gpb.GNMI_SubscribeServer) error {
	return stream.Send(&gpb.SubscribeResponse{Response: &gpb.SubscribeResponse_SyncResponse{SyncResponse: true}})
}

func TestEachViewAsksForTheModelOnce(t *testing.T) {
	dir := testkit.SocketDir(t)
	listener, err := net.Listen("unix", filepath.Join(dir, client.SocketName))
	if err != nil {
		t.Fatal(err)
	}
	node, server := &emptyNode{}, grpc.NewServer()
	gpb.RegisterGNMIServer(server, node)
	noLines, err := index.New(index.Options{Snapshot: yang.Schema().Empty})
	if err != nil {
		t.Fatal(err)
	}
	index.Register(server, noLines)
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()
	f := New(&inventory.Inventory{Nodes: []inventory.Node{
		{Name: "up", Options: client.Options{RunDir: dir}},
		{Name: "down", Options: client.Options{RunDir: filepath.Join(dir, "absent")}},
	}})
	defer f.Close()
	nodes := Caller{Fleet: f, Timeout: time.Minute}

	for views := int32(1); views <= 2; views++ {
		view, err := nodes.Discover(t.Context(), nil, nil)
		if err != nil || !slices.Equal(view.Unreachable(), []string{"down"}) {
			t.Fatalf("got %+v, %v", view, err)
		}
		for range 3 {
			if model, err := nodes.Model(t.Context(), view.Node("up")); err != nil || model != yang.Revision {
				t.Fatalf("got %q, %v", model, err)
			}
		}
		if got := node.modelRequests.Load(); got != views {
			t.Errorf("%d views asked %d times", views, got)
		}
		if _, err := nodes.Model(t.Context(), view.Node("down")); !errors.As(err, new(*NodeError)) {
			t.Errorf("an unreachable node gave %v", err)
		}
		if _, err := view.Reachable("other"); !errors.As(err, new(*UnknownNodeError)) {
			t.Errorf("an unlisted node gave %v", err)
		}
	}

	server.Stop()
	if _, err := nodes.Discover(t.Context(), nil, nil); !errors.Is(err, ErrAllUnreachable) {
		t.Errorf("with no node up: %v", err)
	}
}
