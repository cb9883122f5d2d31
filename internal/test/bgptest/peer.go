// Package bgptest runs an unmodified GoBGP for tests, as a collector, a route
// reflector or a controller. It uses none of nrpd's codecs.
package bgptest

import (
	"context"
	"net"
	"net/netip"
	"sync"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/server"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// Options configure a Peer.
type Options struct {
	ASN      uint32
	RouterID string
	// Listen is where it accepts connections, if anywhere.
	Listen netip.AddrPort
	// Node, if set, is the namespace in which it listens.
	Node *lab.Node
}

// Neighbor is a neighbor of a Peer, with all three families.
type Neighbor struct {
	Address netip.Addr
	ASN     uint32
	// Port is where to connect, or zero to wait for the neighbor.
	Port            uint16
	Password        string
	ReflectorClient bool
}

// Peer is a GoBGP server.
type Peer struct {
	*server.BgpServer
	// Stop may be called more than once. The test's end calls it too.
	Stop func()
	t    lab.TB
}

// Start starts a Peer.
func Start(t lab.TB, options Options, neighbors ...Neighbor) *Peer {
	t.Helper()
	p := &Peer{BgpServer: server.NewBgpServer(), t: t}
	if options.Node == nil {
		go p.Serve()
	} else {
		// Serve opens the listener, and so decides its namespace.
		go func() {
			_ = options.Node.Do(func() error {
				p.Serve()
				return nil
			})
		}()
	}
	p.Stop = sync.OnceFunc(p.BgpServer.Stop)
	t.Cleanup(p.Stop)

	global := &api.Global{Asn: options.ASN, RouterId: options.RouterID, ListenPort: -1}
	if options.Listen.IsValid() {
		global.ListenPort = int32(options.Listen.Port())
		global.ListenAddresses = []string{options.Listen.Addr().String()}
	}
	lab.Check(t, p.StartBgp(context.Background(), &api.StartBgpRequest{Global: global}))
	for _, neighbor := range neighbors {
		p.Add(neighbor)
	}
	return p
}

// Add adds a neighbor.
func (p *Peer) Add(n Neighbor) {
	p.t.Helper()
	peer := &api.Peer{
		Conf:            &api.PeerConf{NeighborAddress: n.Address.String(), PeerAsn: n.ASN, AuthPassword: n.Password},
		Transport:       &api.Transport{PassiveMode: n.Port == 0, RemotePort: uint32(n.Port)},
		Timers:          &api.Timers{Config: &api.TimersConfig{ConnectRetry: 2}},
		RouteReflector:  &api.RouteReflector{RouteReflectorClient: n.ReflectorClient},
		GracefulRestart: &api.GracefulRestart{Enabled: true},
	}
	for _, f := range []bgp.Family{bgp.RF_LS, bgp.RF_SR_POLICY_IPv4, bgp.RF_SR_POLICY_IPv6} {
		family := &api.Family{Afi: api.Family_Afi(f.Afi()), Safi: api.Family_Safi(f.Safi())}
		peer.AfiSafis = append(peer.AfiSafis, &api.AfiSafi{Config: &api.AfiSafiConfig{Family: family, Enabled: true}})
	}
	lab.Check(p.t, p.AddPeer(context.Background(), &api.AddPeerRequest{Peer: peer}))
}

// Routes returns the routes of one family that came from neighbors.
func (p *Peer) Routes(family bgp.Family) []*apiutil.Path {
	p.t.Helper()
	var routes []*apiutil.Path
	request := apiutil.ListPathRequest{TableType: api.TableType_TABLE_TYPE_GLOBAL, Family: family}
	lab.Check(p.t, p.ListPath(request, func(_ bgp.NLRI, paths []*apiutil.Path) {
		for _, path := range paths {
			if path.PeerAddress.IsValid() {
				routes = append(routes, path)
			}
		}
	}))
	return routes
}

// Updates counts the UPDATEs received from all neighbors.
func (p *Peer) Updates() (count uint64) {
	p.t.Helper()
	lab.Check(p.t, p.ListPeer(context.Background(), &api.ListPeerRequest{}, func(peer *api.Peer) {
		count += peer.GetState().GetMessages().GetReceived().GetUpdate()
	}))
	return count
}

// FreePort returns a port that is free on a loopback address.
func FreePort(t lab.TB, address netip.Addr) netip.AddrPort {
	t.Helper()
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
	lab.Check(t, err)
	lab.Check(t, listener.Close())
	return netip.MustParseAddrPort(listener.Addr().String())
}
