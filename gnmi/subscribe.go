package gnmi

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/access"
	"github.com/nrpd/nrpd/yang/tree"
)

// A subscription is one Subscribe call. It has no queue: each time it is able
// to send, it compares the tree with the one it sent last.
type subscription struct {
	stream  gpb.GNMI_SubscribeServer
	backend Backend
	sampler *sampler
	target  string
	groups  []*pathGroup
	encoder encoder
	message []byte
	// polls is closed when the client closes its side. failed receives the error of an invalid request.
	polls  chan struct{}
	failed chan error
}

// Subscribe implements gNMI §3.5.
func (s *service) Subscribe(stream gpb.GNMI_SubscribeServer) error {
	ctx := stream.Context()
	slots := s.remoteSlots
	if callerOf(ctx).From == access.FromSocket {
		slots = s.localSlots
	}
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
	default:
		return status.Errorf(codes.ResourceExhausted, "there are already %d subscriptions", maxSubscriptions)
	}
	req, err := stream.Recv()
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	sub, err := s.newSubscription(stream, req)
	if err != nil {
		return err
	}
	list := req.GetSubscribe()
	go sub.listen(ctx, list.GetMode())
	switch list.GetMode() {
	case gpb.SubscriptionList_ONCE:
		return sub.sync(list.GetUpdatesOnly())
	case gpb.SubscriptionList_POLL:
		return sub.poll(ctx, list.GetUpdatesOnly())
	case gpb.SubscriptionList_STREAM:
		return sub.follow(ctx, list.GetUpdatesOnly())
	}
	return status.Errorf(codes.InvalidArgument, "mode %d is unknown", list.GetMode())
}

func (s *service) newSubscription(stream gpb.GNMI_SubscribeServer, req *gpb.SubscribeRequest) (*subscription, error) {
	list := req.GetSubscribe()
	switch {
	case list == nil:
		return nil, status.Error(codes.InvalidArgument, "out of order: there is no subscription yet, so the request must have a SubscriptionList")
	case len(list.GetSubscription()) == 0:
		return nil, status.Error(codes.InvalidArgument, "the SubscriptionList has no subscription")
	}
	depth, err := readDepth(req.GetExtension(), "Subscribe")
	if err != nil {
		return nil, err
	}
	var paths []*gpb.Path
	for _, sub := range list.GetSubscription() {
		paths = append(paths, sub.GetPath())
	}
	queries, err := s.resolveAll(list, paths)
	if err != nil {
		return nil, err
	}
	groups, err := s.plan(list, queries, depth)
	return &subscription{
		stream: stream, backend: s.backend, sampler: s.sampler, target: list.GetPrefix().GetTarget(), groups: groups,
		encoder: encoder{encoding: list.GetEncoding()}, polls: make(chan struct{}), failed: make(chan error, 1),
	}, err
}

// listen reads what the client sends after its SubscriptionList.
func (s *subscription) listen(ctx context.Context, mode gpb.SubscriptionList_Mode) {
	for {
		req, err := s.stream.Recv()
		switch {
		case errors.Is(err, io.EOF):
			close(s.polls)
			return
		case err == nil && (req.GetPoll() == nil || mode != gpb.SubscriptionList_POLL):
			err = status.Error(codes.InvalidArgument, "a subscription is set once, and only one in POLL mode takes polls")
		}
		if err != nil {
			s.failed <- err
			return
		}
		select {
		case s.polls <- struct{}{}:
		case <-ctx.Done():
			return
		}
	}
}

// sync sends all leaves, unless quiet is set, and then a sync_response.
func (s *subscription) sync(quiet bool) error {
	start := time.Now()
	for _, c := range s.groups {
		now, err := s.sampler.read(c.demand, start)
		if err != nil {
			return asStatus(err)
		}
		if !quiet {
			if err := s.send(c, now.root.Schema().Empty(), now, false); err != nil {
				return err
			}
		}
		c.sentAt = start
		c.allAt = start
		if c.streams() {
			c.sent = now.root
		}
	}
	return s.stream.Send(&gpb.SubscribeResponse{Response: &gpb.SubscribeResponse_SyncResponse{SyncResponse: true}})
}

// poll applies updates_only to the first answer only (§3.5.1.2).
func (s *subscription) poll(ctx context.Context, quiet bool) error {
	for more := true; more; quiet = false {
		if err := s.sync(quiet); err != nil {
			return err
		}
		select {
		case _, more = <-s.polls:
		case err := <-s.failed:
			return err
		case <-ctx.Done():
			return asStatus(ctx.Err())
		}
	}
	return nil
}

// follow streams until the client cancels. Closing its side alone ends nothing.
func (s *subscription) follow(ctx context.Context, quiet bool) error {
	var changed <-chan struct{}
	if slices.ContainsFunc(s.groups, func(c *pathGroup) bool { return c.onChange }) {
		_, changed = s.backend.Snapshot()
	}
	for _, c := range s.groups {
		for _, interval := range []time.Duration{c.changesEvery, c.allEvery} {
			if interval > 0 {
				defer s.sampler.addTicker(interval, c.demand)()
			}
		}
	}
	if err := s.sync(quiet); err != nil {
		return err
	}
	for {
		select {
		case <-changed:
			_, changed = s.backend.Snapshot()
		case <-time.After(time.Until(s.nextTick())):
		case err := <-s.failed:
			return err
		case <-ctx.Done():
			return asStatus(ctx.Err())
		}
		for _, c := range s.groups {
			if err := s.catchUp(c); err != nil {
				return err
			}
		}
	}
}

func (s *subscription) nextTick() time.Time {
	next := time.Now().Add(maxInterval)
	earlier := func(interval time.Duration, since time.Time) {
		if interval > 0 {
			if tick := s.sampler.lastTick(interval, since).Add(interval); tick.Before(next) {
				next = tick
			}
		}
	}
	for _, c := range s.groups {
		earlier(c.changesEvery, c.sentAt)
		earlier(c.allEvery, c.allAt)
	}
	return next
}

// catchUp sends what is due. Ticks that a slow client has missed are skipped.
func (s *subscription) catchUp(c *pathGroup) error {
	start := time.Now()
	allTick, all := s.sampler.tickSince(c.allEvery, c.allAt, start)
	tick, some := s.sampler.tickSince(c.changesEvery, c.sentAt, start)
	if !all && !some && !c.onChange {
		return nil
	}
	if allTick.After(tick) {
		tick = allTick
	}
	now, err := s.sampler.read(c.demand, tick)
	if err != nil {
		return asStatus(err)
	}
	c.sentAt = start
	if all {
		c.allAt = start
	}
	return s.update(c, now, all)
}

// update sends the changes since the last time. If all is set, it sends the deletes
// and then every leaf.
func (s *subscription) update(c *pathGroup, now sample, all bool) error {
	before := c.sent
	c.sent = now.root
	if err := s.send(c, before, now, all); err != nil || !all {
		return err
	}
	return s.send(c, now.root.Schema().Empty(), now, false)
}

// send sends the differences between before and now.
func (s *subscription) send(c *pathGroup, before tree.Node, now sample, deletesOnly bool) error {
	w := leafWriter{encoder: &s.encoder, filter: c.filter, size: notificationSize, deletesOnly: deletesOnly}
	for _, q := range c.queries {
		s.encoder.start(now.at, s.target, q.origin)
		for _, p := range q.patterns {
			if err := s.sendPattern(w, p, before, now); err != nil {
				return err
			}
		}
	}
	return nil
}

// sendPattern ends its last notification, as patterns may overlap and a
// notification must not have a path twice.
func (s *subscription) sendPattern(w leafWriter, p pattern, before tree.Node, now sample) (err error) {
	if bodies, ok := now.shared.get(w, p, before, now.root); ok {
		for _, body := range bodies {
			if err := s.flush(body); err != nil {
				return err
			}
		}
		return nil
	}
	w.full = func() bool {
		err = s.flush(nil)
		return err == nil
	}
	if !w.write(p, before, now.root) {
		return err
	}
	return s.flush(nil)
}

// flush sends the encoder's notification, with more content after it.
func (s *subscription) flush(more []byte) error {
	if s.encoder.empty() && len(more) == 0 {
		return nil
	}
	s.message = appendLength(s.message[:0], responseUpdate, len(s.encoder.buf)+len(more))
	s.message = append(append(s.message, s.encoder.buf...), more...)
	s.encoder.reset()
	resp := &gpb.SubscribeResponse{}
	resp.ProtoReflect().SetUnknown(s.message)
	return s.stream.Send(resp) // Send copies the message, so the buffer can be reused.
}
