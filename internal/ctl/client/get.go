package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// Get returns a root that holds the configuration and state at the paths, and
// nothing where the daemon has none. A list without keys means all its entries.
// Paths that are newer than the daemon's release read as absent. If all of them
// are newer, the error is a [*TooOldError].
func (c *Client) Get(ctx context.Context, paths ...tree.Path) (tree.Node, error) {
	root, _, err := c.Sample(ctx, paths...)
	return root, err
}

// Sample is [Client.Get], with the time at which the daemon read the counters.
func (c *Client) Sample(ctx context.Context, paths ...tree.Path) (tree.Node, time.Time, error) {
	paths, err := c.readable(ctx, paths)
	if err != nil {
		return yang.Schema().Empty(), time.Time{}, err
	}
	notifications, err := c.fetch(ctx, gpb.GetRequest_ALL, paths)
	editor := tree.EditState(yang.Schema().Empty())
	var at time.Time
	for _, n := range notifications {
		at = time.Unix(0, n.GetTimestamp())
		if err := applyNotification(editor, n); err != nil {
			return yang.Schema().Empty(), at, fmt.Errorf("invalid answer from the daemon: %w", err)
		}
	}
	return editor.Done(), at, err
}

// Config returns the configuration as it was set, with its secrets hidden. It
// fails on settings that this release does not know, because an export would lose them.
func (c *Client) Config(ctx context.Context) (tree.Node, error) {
	notifications, err := c.fetch(ctx, gpb.GetRequest_CONFIG, []tree.Path{nil})
	if err != nil {
		return tree.Node{}, err
	}
	if len(notifications) != 1 || len(notifications[0].GetUpdate()) != 1 {
		return tree.Node{}, errors.New("the target did not return its configuration as one value; is it nrpd?")
	}
	config, err := tree.DecodeJSON(yang.Schema(), nil, notifications[0].GetUpdate()[0].GetVal().GetJsonVal())
	if err != nil {
		return tree.Node{}, c.tooNew(ctx, err)
	}
	return config, nil
}

// fetch sends one Get. A path without data fails the whole Get, so fetch then asks
// for each path separately.
func (c *Client) fetch(ctx context.Context, kind gpb.GetRequest_DataType, paths []tree.Path) ([]*gpb.Notification, error) {
	req := &gpb.GetRequest{Type: kind, Encoding: gpb.Encoding_JSON}
	for _, path := range paths {
		req.Path = append(req.Path, ProtoPath(path))
	}
	resp, err := c.GNMI.Get(ctx, req)
	switch {
	case status.Code(err) != codes.NotFound:
		return resp.GetNotification(), err
	case len(paths) == 1:
		return nil, nil
	}
	var all []*gpb.Notification
	for i := range paths {
		some, err := c.fetch(ctx, kind, paths[i:i+1])
		if err != nil {
			return nil, err
		}
		all = append(all, some...)
	}
	return all, nil
}

func merge(editor *tree.Editor, u *gpb.Update) error {
	path, err := treePath(u.GetPath())
	if err != nil {
		return err
	}
	n, err := tree.DecodeStateJSON(yang.Schema(), path, u.GetVal().GetJsonVal())
	if err != nil {
		return err
	}
	return editor.Merge(path, n)
}

// ProtoPath returns a path as gNMI sends it.
func ProtoPath(path tree.Path) *gpb.Path {
	p := &gpb.Path{}
	for _, step := range path {
		elem := &gpb.PathElem{Name: step.Schema.Name, Key: map[string]string{}}
		for i, key := range step.Keys {
			elem.Key[step.Schema.Keys[i].Name] = key.String()
		}
		p.Elem = append(p.Elem, elem)
	}
	return p
}

func treePath(p *gpb.Path) (tree.Path, error) {
	var path tree.Path
	s := yang.Schema()
	for _, elem := range p.GetElem() {
		s = s.Child(elem.GetName())
		if s == nil {
			return nil, fmt.Errorf("%s has no %q", path, elem.GetName())
		}
		step := tree.Step{Schema: s}
		for _, key := range s.Keys {
			v, err := key.Parse(elem.GetKey()[key.Name])
			if err != nil {
				return nil, fmt.Errorf("%s: %w", key, err)
			}
			step.Keys = append(step.Keys, v)
		}
		path = append(path, step)
	}
	return path, nil
}
