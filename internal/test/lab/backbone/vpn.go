package backbone

import (
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

// VPNOverhead is what FRR's L3VPN adds to a packet: IPv6, and an SRH of one segment.
const VPNOverhead = 40 + 8 + 16

// VPNLocator holds the service SIDs of pe2.
var VPNLocator = netip.MustParsePrefix("fc00:1:3::/64")

const vpnConfig = `ipv6 route fc00:1:%[1]d::/64 blackhole
segment-routing
 srv6
  locators
   locator vpn
    prefix fc00:1:%[1]d::/64 func-bits 16
   exit
  exit
 exit
exit
router bgp 65000
 segment-routing srv6
  locator vpn
 exit
 address-family ipv4 vpn
  neighbor core activate
 exit-address-family
 address-family ipv6 vpn
  neighbor core activate
 exit-address-family
exit
router bgp 65000 vrf red
 bgp router-id 192.0.2.%[1]d
`

const vpnFamilyConfig = ` address-family %s unicast
  redistribute connected
  sid vpn export auto
  rd vpn export 65000:%d
  rt vpn both 65000:1
  import vpn
  export vpn
 exit-address-family
`

// AddVPN adds a host at each PE, joined by FRR's SRv6 L3VPN (RFC 9252). In
// their VRF the hosts have the same addresses as ce1 and ce2. The kernel needs
// VRFs and seg6local.
func (n *Network) AddVPN() (near, far *lab.Node) {
	n.Lab.TB().Helper()
	near, far = n.addSite("red1", n.PE1, Near, Near4), n.addSite("red2", n.PE2, Far, Far4)
	for _, pe := range []*Router{n.PE1, n.PE2} {
		for _, address := range []netip.Addr{Near, Near4, Far, Far4} {
			AwaitRoute(pe.Node, Prefix(address), "vrf", "red")
		}
	}
	for _, address := range []netip.Addr{Far, Far4} {
		traffic.Await(traffic.Flow{From: near, To: far, Destination: address})
	}
	return near, far
}

func (n *Network) addSite(name string, pe *Router, addresses ...netip.Addr) *lab.Node {
	n.Lab.TB().Helper()
	host := n.Lab.Host(name)
	pe.IP("link add red up type vrf table 10\nsr tunsrc set %s", pe.Loopback())
	pe.Sysctl("net.vrf.strict_mode=1") // End.DT4 needs it
	attach(func(hostEnd, routerEnd lab.End) {
		n.Lab.Link(hostEnd, pe.End(routerEnd.Name))
		pe.IP("link set %s master red", routerEnd.Name)
		n.Lab.Connect(hostEnd, routerEnd)
	}, host, pe, addresses...)
	pe.FRR.Configure(fmt.Sprintf(vpnConfig, pe.Number) +
		fmt.Sprintf(vpnFamilyConfig, "ipv4", pe.Number) + fmt.Sprintf(vpnFamilyConfig, "ipv6", pe.Number) + "exit")
	return host
}
