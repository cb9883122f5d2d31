// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Recognising the traffic that keeps the network up.
#pragma once

#include "packet.h"

#define DSCP_CS6 48
#define MAX_LABELS 8

enum { PROTO_EIGRP = 88, PROTO_OSPF = 89, PROTO_VRRP = 112 };

static __always_inline bool control_port(__u8 protocol, __be16 port)
{
	switch (bpf_ntohs(port)) {
	case 179:  // BGP
	case 4189: // PCEP
		return protocol == IPPROTO_TCP;
	case 646: // LDP
		return true;
	case 520:  // RIP
	case 521:  // RIPng
	case 3784: // BFD: single hop, echo, multihop, on a bond's member
	case 3785:
	case 4784:
	case 6784:
	case 6696: // Babel
		return protocol == IPPROTO_UDP;
	}
	return false;
}

// Whether the frame belongs to a routing protocol, BFD or neighbour discovery.
__noinline int is_control(struct __sk_buff *skb)
{
	__u16 type = bpf_ntohs(skb->protocol);
	__u32 offset = IP_AT, label;
	__be16 ports[2];
	__u8 ip[10], protocol;

	if (type == ETH_P_MPLS_UC) {
		for (int i = 0; i < MAX_LABELS; i++) {
			if (bpf_skb_load_bytes(skb, offset, &label, 4))
				return false;
			offset += 4;
			if (label & bpf_htonl(0x100))
				break;
		}
	} else if (type != ETH_P_IP && type != ETH_P_IPV6) {
		// Below 802.3's limit are LLC frames, which carry IS-IS.
		return type < ETH_P_802_3_MIN || type == ETH_P_ARP || type == ETH_P_SLOW ||
		       type == ETH_P_LLDP || type == 0x8870 /* jumbo LLC */;
	}
	if (bpf_skb_load_bytes(skb, offset, ip, sizeof(ip)))
		return false;
	protocol = ip[0] >> 4 == 4 ? ip[9] : ip[6];
	offset += ip[0] >> 4 == 4 ? (ip[0] & 15) * 4 : IP6_LEN;
	if (protocol == IPPROTO_HOPOPTS) { // MLD's router alert
		if (bpf_skb_load_bytes(skb, offset, ip, 2))
			return false;
		protocol = ip[0];
		offset += (ip[1] + 1) * 8;
	}
	if (bpf_skb_load_bytes(skb, offset, ports, sizeof(ports)))
		return false;
	switch (protocol) {
	case IPPROTO_IGMP:
	case IPPROTO_RSVP:
	case IPPROTO_PIM:
	case PROTO_EIGRP:
	case PROTO_OSPF:
	case PROTO_VRRP:
		return true;
	case IPPROTO_ICMPV6: // MLD and neighbour discovery
		type = bpf_ntohs(ports[0]) >> 8;
		return (type >= 130 && type <= 136) || type == 143;
	case IPPROTO_TCP:
	case IPPROTO_UDP:
		return control_port(protocol, ports[0]) || control_port(protocol, ports[1]);
	}
	return false;
}

// Whether an IP packet is marked CS6 or above, as routers mark their own.
static __always_inline bool marked_as_control(struct __sk_buff *skb)
{
	__u8 *ip = in_place(skb, IP_AT, 2);

	if (!ip)
		return false;
	if (skb->protocol == bpf_htons(ETH_P_IPV6))
		return (ip[0] & 15) << 2 >= DSCP_CS6;
	return skb->protocol == bpf_htons(ETH_P_IP) && ip[1] >> 2 >= DSCP_CS6;
}
