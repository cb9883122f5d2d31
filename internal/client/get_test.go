package client

import (
	"context"
	"fmt"
	"strings"
	"testing"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
)

// laterRelease has a leaf that this release's model lacks.
type laterRelease struct{ gpb.GNMIClient }

func (laterRelease) Get(context.Context, *gpb.GetRequest, ...grpc.CallOption) (*gpb.GetResponse, error) {
	root := &gpb.TypedValue{Value: &gpb.TypedValue_JsonVal{JsonVal: []byte(`{"system": {"config": {"name": "pe1", "novelty": 1}}}`)}}
	return &gpb.GetResponse{Notification: []*gpb.Notification{{Update: []*gpb.Update{{Val: root}}}}}, nil
}

func TestUnknownLeafIsPassedOverExceptInTheConfiguration(t *testing.T) {
	c := &Client{GNMI: laterRelease{}}
	if root, err := c.Get(t.Context(), nil); err != nil || root.Below("system/config/name").Value().String() != "pe1" {
		t.Errorf("Get gives %v", err)
	}
	if _, err := c.Config(t.Context()); !strings.Contains(fmt.Sprint(err), `unknown key "novelty"`) {
		t.Errorf("Config gives %v", err)
	}
}
