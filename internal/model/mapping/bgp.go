package mapping

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

func seconds[T uint16 | uint32](n T) time.Duration { return time.Duration(n) * time.Second }

var bgpFamilies = map[typed.BGPFamily]bgpls.Families{
	typed.BGPFamilyLinkState:    bgpls.LinkState,
	typed.BGPFamilySRPolicyIPv4: bgpls.SRPolicyIPv4,
	typed.BGPFamilySRPolicyIPv6: bgpls.SRPolicyIPv6,
}

// BGP is the configuration of BGP. It has no router ID, and only the neighbors
// that are enabled.
type BGP struct {
	bgpls.Config
	// EndNRP is the endpoint behavior of an End.NRP SID without flavors.
	EndNRP uint16
}

// ConfiguredBGP returns what a root of configuration says of BGP.
func ConfiguredBGP(root tree.Node) BGP {
	bgp := typed.Of(root).BGP()
	config := bgp.Config()
	result := BGP{EndNRP: config.EndNRPBehavior().Get(), Config: bgpls.Config{
		ASN:        config.ASN().Get(),
		Identifier: config.InstanceID().Get(),
		Listen:     config.ListenAddresses().Get(),
		ListenPort: config.ListenPort().Get(),
		Collect:    bgp.Collector().Config().Enabled().Get(),
		StaleTime:  seconds(config.StaleTime().Get()),
		Neighbors:  map[netip.Addr]bgpls.Neighbor{},
	}}
	for neighbor := range bgp.Neighbors().All() {
		if neighbor.Config().Enabled().Get() {
			result.Neighbors[neighbor.Address()] = toNeighbor(neighbor.Config())
		}
	}
	return result
}

func toNeighbor(config typed.BGPNeighborConfig) bgpls.Neighbor {
	var families bgpls.Families
	for _, family := range config.Families().Get() {
		families |= bgpFamilies[family]
	}
	return bgpls.Neighbor{
		ASN:          config.ASN().Get(),
		Families:     cmp.Or(families, bgpls.LinkState),
		Port:         config.Port().Get(),
		Source:       config.SourceAddress().Get(),
		Passive:      config.Passive().Get(),
		Password:     config.Password().Get(),
		TTL:          config.MultihopTTL().Get(),
		HoldTime:     seconds(config.HoldTime().Get()),
		Keepalive:    seconds(config.KeepaliveInterval().Get()),
		ConnectRetry: seconds(config.ConnectRetry().Get()),
		MaxRoutes:    config.MaxRoutes().Get(),
	}
}
