package backbone

import "fmt"

// The blackhole route gives IS-IS the locator to advertise. Timers are short,
// so that the lab starts quickly, but an adjacency outlasts a busy machine.
const routerConfig = `ip router-id 192.0.2.%[1]d
ipv6 route fc00:0:%[1]d::/48 blackhole
ipv6 prefix-list locators permit fc00::/16 le 64
route-map locators permit 10
 match ipv6 address prefix-list locators
exit
segment-routing
 srv6
  locators
   locator slices
    prefix fc00:0:%[1]d::/48 func-bits 16
   exit
  exit
 exit
exit
router isis core
 lsp-gen-interval 1
 spf-interval 1
 is-type level-2-only
 net 49.0001.0000.0000.000%[1]d.00
 redistribute ipv6 static level-2 route-map locators
exit
interface lo
 ipv6 router isis core
 isis passive
exit
`

const interfaceConfig = `interface %s
 ipv6 router isis core
 isis network point-to-point
 isis hello-interval 1
 isis hello-multiplier 60
exit
`

const bgpConfig = `router bgp 65000
 bgp router-id 192.0.2.%d
 neighbor core peer-group
 neighbor core remote-as 65000
 neighbor core update-source %s
 neighbor core capability extended-nexthop
 neighbor core timers connect 1
%s address-family ipv4 unicast
  redistribute connected
 exit-address-family
 address-family ipv6 unicast
  neighbor core activate
  redistribute connected
 exit-address-family
exit
`

// frrConfig puts a router in IS-IS, and in a full mesh of iBGP.
func (n *Network) frrConfig(r *Router) string {
	config := fmt.Sprintf(routerConfig, r.Number)
	for _, name := range r.core {
		config += fmt.Sprintf(interfaceConfig, name)
	}
	var neighbors string
	for _, other := range n.Routers() {
		if other != r {
			neighbors += fmt.Sprintf(" neighbor %s peer-group core\n", other.Loopback())
		}
	}
	return config + fmt.Sprintf(bgpConfig, r.Number, r.Loopback(), neighbors)
}
