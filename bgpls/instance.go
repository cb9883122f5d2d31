package bgpls

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/server"
)

// instance is one GoBGP server. A new AS or router ID needs a new instance.
type instance struct {
	*server.BgpServer
	config    Config
	peers     map[netip.Addr]*peer
	stopWatch context.CancelFunc
}

// peer is a neighbor as it is configured in GoBGP.
type peer struct {
	Neighbor
	session  *session
	disabled bool
}

func (s *Speaker) reconcile(ctx context.Context) error {
	s.mu.Lock()
	config := s.config
	sessions := maps.Clone(s.sessions)
	s.mu.Unlock()

	if s.current != nil && (len(sessions) == 0 || !s.current.config.sameServer(&config)) {
		s.stop(reconfigured)
	}
	if len(sessions) == 0 {
		return nil
	}
	if s.current == nil {
		if err := s.start(ctx, config); err != nil {
			return err
		}
	}
	// Paths come first, so that a new session's End-of-RIB follows all of them.
	return errors.Join(s.send(), s.reconcilePeers(ctx, config, sessions))
}

func (s *Speaker) start(ctx context.Context, config Config) error {
	if !config.RouterID.Is4() || config.RouterID.IsUnspecified() {
		return errors.New("there is no router ID")
	}
	global := &api.Global{Asn: config.ASN, RouterId: config.RouterID.String(), ListenPort: -1}
	for _, address := range config.Listen {
		global.ListenPort = int32(config.ListenPort)
		global.ListenAddresses = append(global.ListenAddresses, address.String())
	}
	watching, stopWatch := context.WithCancel(ctx)
	in := &instance{
		BgpServer: server.NewBgpServer(server.LoggerOption(slog.New(&logHandler{speaker: s}), new(slog.LevelVar))),
		config:    config,
		peers:     map[netip.Addr]*peer{},
		stopWatch: stopWatch,
	}
	go in.Serve()
	err := in.StartBgp(ctx, &api.StartBgpRequest{Global: global})
	if err == nil {
		err = s.watch(watching, in)
	}
	if err != nil {
		stopWatch()
		in.Stop()
		return fmt.Errorf("starting: %w", err)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.current = in
	for key := range s.exports {
		s.unsent[key] = struct{}{}
	}
	return nil
}

func (s *Speaker) watch(ctx context.Context, in *instance) error {
	with := func(address netip.Addr, handle func(*session)) {
		s.mu.Lock()
		defer s.mu.Unlock()
		if ses := s.sessions[address]; ses != nil && s.current == in {
			handle(ses)
			s.changed.Raise()
		}
	}
	return in.WatchEvent(ctx, server.WatchEventMessageCallbacks{
		OnPeerUpdate: func(event *apiutil.WatchEventMessage_PeerEvent, _ time.Time) {
			if event.Type == apiutil.PEER_EVENT_STATE {
				with(event.Peer.State.NeighborAddress, func(ses *session) { s.transition(ses, &event.Peer.State) })
			}
		},
		OnPathUpdate: func(paths []*apiutil.Path, _ time.Time) {
			for _, path := range paths {
				with(path.PeerAddress, func(ses *session) { s.receive(ses, path) })
			}
		},
		OnPathEor: func(path *apiutil.Path, _ time.Time) {
			with(path.PeerAddress, func(ses *session) { s.endOfRIB(ses, families[path.Family]) })
		},
	}, server.WatchPeer(), server.WatchUpdate(false, "", ""), server.WatchEor(false))
}

func (s *Speaker) stop(reason string) {
	s.mu.Lock()
	in := s.current
	s.current = nil
	s.unsent = map[exportKey]struct{}{}
	for _, ses := range s.sessions {
		s.reset(ses, reason)
	}
	s.mu.Unlock()
	if in != nil {
		in.stopWatch()
		in.Stop()
	}
}

func (s *Speaker) reconcilePeers(ctx context.Context, config Config, sessions map[netip.Addr]*session) error {
	in := s.current
	var errs []error
	failed := func(address netip.Addr, err error) bool {
		if err != nil {
			errs = append(errs, fmt.Errorf("neighbor %s: %w", address, err))
		}
		return err != nil
	}
	for address, p := range in.peers {
		if p.session == sessions[address] && p.Neighbor == config.Neighbors[address] {
			continue
		}
		s.mu.Lock()
		s.reset(p.session, reconfigured)
		s.mu.Unlock()
		if !failed(address, in.DeletePeer(ctx, &api.DeletePeerRequest{Address: address.String()})) {
			delete(in.peers, address)
		}
	}
	for address, ses := range sessions {
		p := in.peers[address]
		if p == nil {
			p = &peer{Neighbor: config.Neighbors[address], session: ses}
			if failed(address, in.AddPeer(ctx, &api.AddPeerRequest{Peer: p.peer(address)})) {
				continue
			}
			in.peers[address] = p
		}
		failed(address, s.backOff(ctx, p))
	}
	return errors.Join(errs...)
}

// backOff keeps a peer disabled until its time to retry. GoBGP's own backoff
// is reset by every established session, however short.
func (s *Speaker) backOff(ctx context.Context, p *peer) error {
	s.mu.Lock()
	ses := p.session
	// The backoff ends only after this function has disabled the peer. GoBGP itself
	// disables a peer that exceeds its route limit, and only EnablePeer undoes that.
	if p.disabled && !time.Now().Before(ses.RetryAt) {
		ses.RetryAt = time.Time{}
		s.changed.Raise()
	}
	waiting := !ses.RetryAt.IsZero()
	s.mu.Unlock()

	var err error
	switch address := ses.address.String(); {
	case waiting && !p.disabled:
		err = s.current.DisablePeer(ctx, &api.DisablePeerRequest{Address: address})
	case !waiting && p.disabled:
		err = s.current.EnablePeer(ctx, &api.EnablePeerRequest{Address: address})
	}
	if err == nil {
		p.disabled = waiting
	}
	return err
}
