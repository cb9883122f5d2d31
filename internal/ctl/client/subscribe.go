package client

import (
	"context"
	"fmt"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// Once is like [Client.Sample], but uses Subscribe. It reads one snapshot in one round trip
// even when some paths have no data, which a Get cannot do.
func (c *Client) Once(ctx context.Context, paths ...tree.Path) (root tree.Node, at time.Time, err error) {
	root = yang.Schema().Empty()
	err = c.subscribe(ctx, gpb.SubscriptionList_ONCE, 0, paths, func(now tree.Node, sampled time.Time) bool {
		root, at = now, sampled
		return false
	})
	return root, at, err
}

// Follow subscribes to samples of the paths, and calls update after each
// notification, with all the data so far and the notification's time. One sample
// may span several notifications. Follow returns when ctx ends or the stream breaks.
func (c *Client) Follow(ctx context.Context, interval time.Duration, paths []tree.Path, update func(tree.Node, time.Time)) error {
	return c.subscribe(ctx, gpb.SubscriptionList_STREAM, interval, paths, func(root tree.Node, at time.Time) bool {
		update(root, at)
		return true
	})
}

// subscribe calls update from the sync response on, until it returns false.
func (c *Client) subscribe(ctx context.Context, mode gpb.SubscriptionList_Mode, interval time.Duration, paths []tree.Path,
	update func(tree.Node, time.Time) bool,
) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	paths, err := c.readable(ctx, paths)
	if err != nil {
		return err
	}
	list := &gpb.SubscriptionList{Mode: mode, Encoding: gpb.Encoding_JSON}
	for _, path := range paths {
		list.Subscription = append(list.Subscription, &gpb.Subscription{
			Path: ProtoPath(path), Mode: gpb.SubscriptionMode_SAMPLE, SampleInterval: uint64(interval),
		})
	}
	stream, err := c.GNMI.Subscribe(ctx)
	if err != nil {
		return err
	}
	// If this fails, Recv has the reason.
	_ = stream.Send(&gpb.SubscribeRequest{Request: &gpb.SubscribeRequest_Subscribe{Subscribe: list}})
	editor := tree.EditState(yang.Schema().Empty())
	var at time.Time
	for synced := false; ; {
		resp, err := stream.Recv()
		if err != nil {
			return err
		}
		if n := resp.GetUpdate(); n != nil {
			at = time.Unix(0, n.GetTimestamp())
			if err := applyNotification(editor, n); err != nil {
				return fmt.Errorf("invalid answer from the daemon: %w", err)
			}
		}
		synced = synced || resp.GetSyncResponse()
		if synced && !update(editor.Done(), at) {
			return nil
		}
	}
}

// applyNotification skips paths that the model lacks: a later release may add leaves.
func applyNotification(editor *tree.Editor, n *gpb.Notification) error {
	for _, deleted := range n.GetDelete() {
		if path, err := treePath(deleted); err == nil {
			if err := editor.Delete(path); err != nil {
				return err
			}
		}
	}
	for _, u := range n.GetUpdate() {
		if _, err := treePath(u.GetPath()); err == nil {
			if err := merge(editor, u); err != nil {
				return err
			}
		}
	}
	return nil
}
