// Package neighbors is the feature that finds the other routers on each link, and
// keeps SIDs sending to a router whose card is replaced. It is not for use outside nrpd.
package neighbors

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/ipv6"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/srv6"
)

// Plane is the part of a *srv6.Plane that this feature uses.
type Plane interface {
	Link(name string) (srv6.LinkState, bool)
	Peers() map[srv6.Peer]netip.Addr
	Redirect(peer srv6.Peer, nextHop netip.Addr)
	Explain(peer srv6.Peer, reason string)
}

// Feature publishes /links/link/neighbors, and redirects the data plane's peers.
type Feature struct {
	plane Plane
	state feature.Publisher
	log   *slog.Logger

	mu sync.Mutex
	// touched holds the links that Run must read again.
	touched set.Set[string]
	wakeUp  wake.Signal

	// The rest belongs to Run. sockets is nil until a link is up, and once there are no links.
	sockets *sockets
	links   map[string]*namedLink
	byIndex map[int]*namedLink
	// followers outlast their links' state, so that a link that is down forgets no card.
	followers map[srv6.Peer]*follower
	archive   *archive
	doubts    health.Summary[namedPeer]
}

type namedPeer srv6.Peer

func (p namedPeer) String() string { return fmt.Sprintf("next hop %s on %q", p.NextHop, p.Interface) }

// A namedLink is a configured link, with the peers on it.
type namedLink struct {
	*link
	name      string
	followers []*follower
	published map[netip.Addr]mac
}

var (
	_ feature.Feature      = (*Feature)(nil)
	_ feature.PlaneWatcher = (*Feature)(nil)
)

// New returns the feature.
func New(plane Plane, state feature.Publisher, cards Bucket, log *slog.Logger) *Feature {
	return &Feature{
		plane: plane, state: state, log: log, wakeUp: wake.New(),
		links: map[string]*namedLink{}, byIndex: map[int]*namedLink{},
		followers: map[srv6.Peer]*follower{}, archive: openArchive(cards, log),
		doubts: health.Summary[namedPeer]{
			Code: health.NextHopsInDoubt, Plural: "next hops", Condition: "in doubt",
			Remedy: "Check the neighbor's card and cable. If the router has moved to another card, give that card the configured address, " +
				"or change the SID's next-hop. For a line, run nrpctl line repair.",
		},
	}
}

// Configure implements feature.Feature. It needs no undo, because Run follows the data plane.
func (f *Feature) Configure(c *feature.Change) error {
	for name := range c.Plane.Links {
		f.touch(name)
	}
	return nil
}

// PlaneChanged implements feature.PlaneWatcher.
func (f *Feature) PlaneChanged(entries []srv6.Entry) {
	for _, e := range entries {
		if e.Kind == srv6.KindLink {
			f.touch(e.Name)
		}
	}
}

func (f *Feature) touch(link string) {
	f.retry(link)
	f.wakeUp.Raise()
}

// retry has a link read again in the next round.
func (f *Feature) retry(link string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.touched.Add(link)
}

// Run implements feature.Feature.
func (f *Feature) Run(ctx context.Context) error {
	defer f.closeSockets()
	timer := time.NewTimer(roundInterval)
	defer timer.Stop()
	for {
		var messages <-chan message
		if f.sockets != nil {
			messages = f.sockets.messages
		}
		select {
		case <-ctx.Done():
			return nil
		case <-f.wakeUp:
			f.readLinks()
		case m := <-messages:
			f.hear(m)
		case <-timer.C:
			f.readLinks()
			f.round()
			timer.Reset(roundInterval)
		}
	}
}

func (f *Feature) closeSockets() {
	if f.sockets != nil {
		f.sockets.close()
		f.sockets = nil
	}
}

func (f *Feature) readLinks() {
	f.mu.Lock()
	names := f.touched.Take()
	f.mu.Unlock()
	if len(names) == 0 {
		return
	}
	var trouble *health.Trouble
	for name := range names {
		if err := f.readLink(name); err != nil {
			f.retry(name)
			trouble = &health.Trouble{
				Message: "cannot look for the routers on link " + name + ": " + err.Error(),
				Remedy:  "Give nrpd CAP_NET_RAW, and allow it AF_PACKET sockets. nrpd keeps trying.",
			}
		}
	}
	feature.PublishTrouble(f.state, health.NeighborsUnknown, trouble)
	if len(f.links) == 0 {
		f.closeSockets()
	}
}

func (f *Feature) readLink(name string) error {
	state, exists := f.plane.Link(name)
	p, err := f.readPort(name, state)
	if err != nil {
		return err
	}
	l := f.links[name]
	if l == nil && p.index == 0 {
		return nil
	}
	if l == nil {
		l = &namedLink{link: newLink(f.sockets), name: name}
		f.links[name] = l
	}
	// After a renaming, the index may belong to another link already.
	if f.byIndex[l.index] == l {
		delete(f.byIndex, l.index)
	}
	if !exists {
		delete(f.links, name)
		return nil
	}
	l.setPort(p)
	if p.index != 0 {
		f.byIndex[p.index] = l
	}
	// A link that was deleted and added again has lost its state.
	f.publish(l, l.routers())
	return nil
}

func (f *Feature) readPort(name string, state srv6.LinkState) (p port, err error) {
	if !state.Up {
		return port{}, nil
	}
	if f.sockets == nil {
		if f.sockets, err = openSockets(); err != nil {
			return port{}, err
		}
	}
	iface, exists, err := f.sockets.conn.LinkNamed(name)
	if !exists || iface.NoARP {
		return port{}, err
	}
	return port{index: iface.Index, mac: iface.MAC, addresses: state.Addresses}, nil
}

func (f *Feature) hear(m message) {
	l := f.byIndex[m.index]
	if l == nil {
		return
	}
	if l.hear(m) {
		f.publishChange(l)
	}
	if m.kind == ipv6.ICMPTypeEchoReply {
		for _, follower := range l.followers {
			if follower.peer.Router == m.from {
				follower.hear(l.link, m.token)
			}
		}
	}
}

func (f *Feature) round() {
	if len(f.links) == 0 && len(f.followers) == 0 && len(f.archive.unclaimed) == 0 {
		return
	}
	peers := f.plane.Peers()
	f.assign(peers)
	for _, l := range f.links {
		l.round(f.follow(l, peers))
		f.publishChange(l)
		// An interface can be replaced so quickly that the link's state never changes.
		if l.hasSilence() {
			f.checkIndex(l)
		}
	}
	f.archive.flush()
	f.doubts.Flush(func(code health.Code, t *health.Trouble) { feature.PublishTrouble(f.state, code, t) })
}

// assign gives each link its next hops and its followers.
func (f *Feature) assign(peers map[srv6.Peer]netip.Addr) {
	for peer := range f.followers {
		if _, exists := peers[peer]; !exists {
			delete(f.followers, peer)
			f.archive.forget(peer)
			f.doubts.Update(namedPeer(peer), false, "")
		}
	}
	for _, l := range f.links {
		clear(l.nextHops)
		l.followers = nil
	}
	for peer := range peers {
		if peer.Router.IsValid() && f.followers[peer] == nil {
			f.followers[peer] = &follower{peer: peer, memory: f.archive.claim(peer)}
		}
		l := f.links[peer.Interface]
		if l == nil {
			continue
		}
		l.nextHops.Add(peer.NextHop)
		if follower := f.followers[peer]; follower != nil {
			l.followers = append(l.followers, follower)
		}
	}
}

func (f *Feature) checkIndex(l *namedLink) {
	if iface, _, err := f.sockets.conn.LinkNamed(l.name); err == nil && iface.Index != l.index {
		f.retry(l.name)
	}
}

// follow redirects a link's peers, and reports whether any router is still missing.
func (f *Feature) follow(l *namedLink, peers map[srv6.Peer]netip.Addr) (searching bool) {
	routers := l.routers()
	for _, follower := range l.followers {
		peer, doubt := follower.peer, follower.doubt
		if next := follower.round(l.link, routers, peers[peer]); next != peers[peer] {
			f.plane.Redirect(peer, next)
			f.logRedirection(follower, peers[peer], next)
		}
		if follower.doubt != doubt {
			f.plane.Explain(peer, follower.doubt)
			f.doubts.Update(namedPeer(peer), follower.doubt != "", follower.doubt)
		}
		f.archive.keep(peer, &follower.memory)
		searching = searching || follower.searching()
	}
	return searching
}

func (f *Feature) logRedirection(follower *follower, was, next netip.Addr) {
	peer := follower.peer
	log := f.log.With("link", peer.Interface, "router", peer.Router, "next-hop", peer.NextHop)
	switch {
	case next != peer.NextHop:
		log.Warn("a router does not answer at its next hop, so SIDs send to its new address", "active-next-hop", next)
	case follower.card == mac{}:
		log.Warn("the next hop in the kernel does not answer for the router, so SIDs use the configured one", "was", was)
	default:
		log.Info("SIDs use their configured next hop again")
	}
}

func (f *Feature) publishChange(l *namedLink) {
	if routers := l.routers(); !maps.Equal(routers, l.published) {
		f.publish(l, routers)
	}
}

func (f *Feature) publish(l *namedLink, routers map[netip.Addr]mac) {
	l.published = routers
	f.state.Publish(func(s *mapping.State) {
		// State for a link that has just been deleted would stay forever.
		if _, exists := f.plane.Link(l.name); exists {
			s.SetNeighbors(l.name, routers)
		}
	})
}
