package bgpls

import (
	"net/netip"
	"slices"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

// Families is a set of address families.
type Families uint8

// The families that a Speaker knows.
const (
	LinkState Families = 1 << iota
	SRPolicyIPv4
	SRPolicyIPv6
)

var families = map[bgp.Family]Families{
	bgp.RF_LS:             LinkState,
	bgp.RF_SR_POLICY_IPv4: SRPolicyIPv4,
	bgp.RF_SR_POLICY_IPv6: SRPolicyIPv6,
}

// Config is the whole configuration of a Speaker. Without neighbors it
// opens no socket.
type Config struct {
	ASN uint32
	// RouterID is an IPv4 address. Sessions wait until there is one.
	RouterID netip.Addr
	// Identifier is the BGP-LS instance of all that is advertised.
	Identifier uint64
	// Listen are the addresses on which neighbors may connect, at ListenPort.
	Listen     []netip.Addr
	ListenPort uint16
	// Collect keeps the candidate paths that neighbors report.
	Collect bool
	// StaleTime is how long an SR Policy route outlives its session.
	StaleTime time.Duration
	Neighbors map[netip.Addr]Neighbor
}

// sameServer reports whether the GoBGP server that was started with c can also serve other.
func (c *Config) sameServer(other *Config) bool {
	return c.ASN == other.ASN && c.RouterID == other.RouterID && c.Identifier == other.Identifier &&
		slices.Equal(c.Listen, other.Listen) && c.ListenPort == other.ListenPort && c.Collect == other.Collect
}

// Neighbor configures one session. Any change restarts it.
type Neighbor struct {
	ASN      uint32
	Families Families
	Port     uint16
	// Source is the local address, or zero to let the kernel choose.
	Source netip.Addr
	// Passive waits for the neighbor to connect.
	Passive bool
	// Password turns on TCP-MD5 (RFC 2385).
	Password string
	// TTL, if above 1, lets an external neighbor be that many hops away.
	TTL uint8
	// The timers are whole seconds. Zero takes GoBGP's default.
	HoldTime, Keepalive, ConnectRetry time.Duration
	// MaxRoutes limits the routes received in each family, unless it is zero.
	// One more ends the session.
	MaxRoutes uint32
}

// networkControl is DSCP CS6, which puts the session into a link's control queue.
const networkControl = 0xc0

func (n Neighbor) peer(address netip.Addr) *api.Peer {
	peer := &api.Peer{
		Conf: &api.PeerConf{
			NeighborAddress: address.String(), PeerAsn: n.ASN, AuthPassword: n.Password,
			// GoBGP would hide a route with an AS loop, but that route must withdraw the one that it replaces.
			AllowOwnAsn: 255,
		},
		Transport:    &api.Transport{RemotePort: uint32(n.Port), PassiveMode: n.Passive, IpTos: networkControl},
		EbgpMultihop: &api.EbgpMultihop{Enabled: n.TTL > 1, MultihopTtl: uint32(n.TTL)},
		Timers: &api.Timers{Config: &api.TimersConfig{
			HoldTime:          uint64(n.HoldTime / time.Second),
			KeepaliveInterval: uint64(n.Keepalive / time.Second),
			ConnectRetry:      uint64(n.ConnectRetry / time.Second),
		}},
		// With no family in it, the capability only asks for End-of-RIB markers
		// (RFC 4724 §3).
		GracefulRestart: &api.GracefulRestart{Enabled: true, HelperOnly: true},
		// The Speaker reads routes before this policy applies. No route reaches
		// GoBGP's table, so none is advertised again.
		ApplyPolicy: &api.ApplyPolicy{
			ImportPolicy: &api.PolicyAssignment{DefaultAction: api.RouteAction_ROUTE_ACTION_REJECT},
		},
	}
	if n.Source.IsValid() {
		peer.Transport.LocalAddress = n.Source.String()
	}
	for family, bit := range families {
		if n.Families&bit != 0 {
			id := &api.Family{Afi: api.Family_Afi(family.Afi()), Safi: api.Family_Safi(family.Safi())}
			peer.AfiSafis = append(peer.AfiSafis, &api.AfiSafi{
				Config:       &api.AfiSafiConfig{Family: id, Enabled: true},
				PrefixLimits: &api.PrefixLimit{Family: id, MaxPrefixes: n.MaxRoutes},
			})
		}
	}
	return peer
}
