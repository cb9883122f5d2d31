package srv6

import (
	"net/netip"

	"github.com/nrpd/nrpd/srv6/internal/endpoint"
)

// Peer is an adjacency, with the router that it is meant to reach.
type Peer struct {
	Adjacency
	// Router is the zero value if the adjacency cannot be redirected.
	Router netip.Addr
}

// Peers returns the neighbors that SIDs send to, each with the next hop in use.
func (p *Plane) Peers() map[Peer]netip.Addr {
	p.mu.Lock()
	defer p.mu.Unlock()
	peers := map[Peer]netip.Addr{}
	for peer, nextHop := range p.parts.endpoint.Peers() {
		peers[Peer{Adjacency(peer.Adjacency), peer.Router}] = nextHop
	}
	return peers
}

// Redirect has a peer's SIDs send to another link-local address, on the same link and
// in the same partitions. The peer's own next hop undoes that. A later plane adopts the
// redirection. Nothing happens if no SID has the peer, or the address is not link-local.
func (p *Plane) Redirect(peer Peer, nextHop netip.Addr) {
	p.step(func() {
		p.parts.endpoint.Redirect(endpoint.Peer{Adjacency: endpoint.Adjacency(peer.Adjacency), Router: peer.Router}, nextHop)
	})
}

// Explain says why a peer is not redirected. The text is added to the reason of its
// adjacencies while they are down. An empty text removes it.
func (p *Plane) Explain(peer Peer, reason string) {
	p.step(func() {
		p.parts.endpoint.Explain(endpoint.Peer{Adjacency: endpoint.Adjacency(peer.Adjacency), Router: peer.Router}, reason)
	})
}
