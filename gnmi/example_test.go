package gnmi_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// readOnly is a backend whose data never changes.
type readOnly struct{ root tree.Node }

func (b readOnly) Snapshot() (tree.Node, <-chan struct{})            { return b.root, nil }
func (b readOnly) Sample(func(*tree.Schema) bool) (tree.Node, error) { return b.root, nil }

func (readOnly) Set(context.Context, gnmi.Request) (uint64, error) {
	return 0, status.Error(codes.PermissionDenied, "this target is read-only")
}

// This example serves a tree on a Unix socket, and reads it with a gNMI client.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Panic(err)
		}
	}
	root, err := tree.DecodeFile(yang.Schema(), "example.yaml", []byte("system: {name: pe1}"), nil)
	check(err)
	dir, err := os.MkdirTemp("", "gnmi")
	check(err)
	defer os.RemoveAll(dir)
	socket := filepath.Join(dir, "gnmi.sock")

	server, err := gnmi.New(gnmi.Options{
		Model:   gnmi.Model{Name: "nrpd", Organization: yang.Organization, Version: yang.Revision},
		Backend: readOnly{root},
		Socket:  socket,
	})
	check(err)
	check(server.Listen())
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- server.Serve(ctx) }()

	conn, err := grpc.NewClient("unix://"+socket, grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(err)
	defer conn.Close()
	path := &gpb.Path{Elem: []*gpb.PathElem{{Name: "system"}, {Name: "config"}}}
	response, err := gpb.NewGNMIClient(conn).Get(ctx, &gpb.GetRequest{Path: []*gpb.Path{path}})
	check(err)
	fmt.Println(string(response.GetNotification()[0].GetUpdate()[0].GetVal().GetJsonVal()))

	stop()
	check(<-done)
	// Output: {"name":"pe1"}
}
