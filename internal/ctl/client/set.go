package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/nrpd/nrpd/gnmi"
	"github.com/nrpd/nrpd/yang/tree"
)

// A Change is one transaction. Deletes come first, then replaces, then updates.
type Change struct {
	Delete          []tree.Path
	Replace, Update []Put
	Commit          gnmi.Commit
	gnmi.SetOptions
}

// Empty reports whether the change has no operation.
func (c Change) Empty() bool { return len(c.Delete)+len(c.Replace)+len(c.Update) == 0 }

// A Put is configuration to write at a path.
type Put struct {
	Path tree.Path
	Node tree.Node
}

// Set makes a change, and returns the revision of the running configuration after it.
func (c *Client) Set(ctx context.Context, change Change) (revision uint64, err error) {
	result, err := c.SetWithResult(ctx, change)
	return result.Revision, err
}

// SetWithResult is [Client.Set], with all of the daemon's answer.
func (c *Client) SetWithResult(ctx context.Context, change Change) (result gnmi.SetResult, err error) {
	if err := c.Supports(ctx, change); err != nil {
		return result, err
	}
	options, err := json.Marshal(change.SetOptions)
	if err != nil {
		return result, err
	}
	req := &gpb.SetRequest{Replace: updates(change.Replace), Update: updates(change.Update)}
	for _, path := range change.Delete {
		req.Delete = append(req.Delete, ProtoPath(path))
	}
	req.Extension = []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_RegisteredExt{
		RegisteredExt: &gnmi_ext.RegisteredExtension{Id: gnmi_ext.ExtensionID_EID_EXPERIMENTAL, Msg: options},
	}}}
	if change.Commit.Action != gnmi.CommitNone {
		req.Extension = append(req.Extension, commitExtension(change.Commit))
	}
	resp, err := c.GNMI.Set(ctx, req)
	if err != nil {
		return result, err
	}
	if len(resp.GetExtension()) == 0 {
		return result, errors.New("the target accepted the change but returned no revision; is it nrpd?")
	}
	if err := json.Unmarshal(resp.GetExtension()[0].GetRegisteredExt().GetMsg(), &result); err != nil {
		return result, fmt.Errorf("invalid answer from the daemon: %w", err)
	}
	return result, nil
}

func updates(puts []Put) []*gpb.Update {
	var all []*gpb.Update
	for _, put := range puts {
		value := tree.AppendJSON(nil, put.Node, tree.JSONOptions{Filter: func(s *tree.Schema) bool { return s.Config }})
		all = append(all, &gpb.Update{Path: ProtoPath(put.Path), Val: &gpb.TypedValue{Value: &gpb.TypedValue_JsonVal{JsonVal: value}}})
	}
	return all
}

func commitExtension(c gnmi.Commit) *gnmi_ext.Extension {
	commit := &gnmi_ext.Commit{Id: c.ID}
	timeout := durationpb.New(c.Timeout)
	switch c.Action {
	case gnmi.CommitStart:
		commit.Action = &gnmi_ext.Commit_Commit{Commit: &gnmi_ext.CommitRequest{RollbackDuration: timeout}}
	case gnmi.CommitConfirm:
		commit.Action = &gnmi_ext.Commit_Confirm{Confirm: &gnmi_ext.CommitConfirm{}}
	case gnmi.CommitCancel:
		commit.Action = &gnmi_ext.Commit_Cancel{Cancel: &gnmi_ext.CommitCancel{}}
	case gnmi.CommitExtend:
		commit.Action = &gnmi_ext.Commit_SetRollbackDuration{SetRollbackDuration: &gnmi_ext.CommitSetRollbackDuration{RollbackDuration: timeout}}
	}
	return &gnmi_ext.Extension{Ext: &gnmi_ext.Extension_Commit{Commit: commit}}
}
