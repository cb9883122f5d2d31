// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Recognising the traffic that keeps the network up.
#pragma once

#include "transmit.h"

#define DSCP_CS6 48
#define MAX_LABELS 8

#define NOT_CONTROL 0

enum { PROTO_EIGRP = 88, PROTO_OSPF = 89, PROTO_VRRP = 112 };
enum { TCP_FIN = 1, TCP_SYN = 2, TCP_RST = 4, TCP_ACK = 16 };

static __always_inline bool session_port(__u16 port)
{
	return port == 179 /* BGP */ || port == 646 /* LDP */ || port == 4189 /* PCEP */;
}

// Single hop, echo, multihop, and on a bond's member.
static __always_inline bool bfd_port(__u16 port)
{
	return port == 3784 || port == 3785 || port == 4784 || port == 6784;
}

static __always_inline bool hello_port(__u16 port)
{
	return bfd_port(port) || port == 646 /* LDP */ || port == 6696 /* Babel */;
}

static __always_inline bool rip_port(__u16 port)
{
	return port == 520 || port == 521;
}

static __always_inline bool to_group(struct __sk_buff *skb)
{
	__u8 first;

	return !bpf_skb_load_bytes(skb, 0, &first, 1) && first & 1;
}

// Anyone can draw a reset, a SYN-ACK or a FIN from a router, or reach one of its
// services from port 179. None of that may queue with the sessions.
static __always_inline int tcp_class(struct __sk_buff *skb, __u32 offset, __u16 from, __u16 to)
{
	__u8 flags;

	if (!session_port(from) && !session_port(to))
		return NOT_CONTROL;
	if (bpf_skb_load_bytes(skb, offset + 13, &flags, 1) || flags & (TCP_RST | TCP_FIN) ||
	    (flags & TCP_SYN && flags & TCP_ACK))
		return CLASS_REPLIES;
	return session_port(from) || from >= 1024 ? CLASS_SESSIONS : CLASS_REPLIES;
}

// A service's answer to a query from BFD's port has that service's source port,
// where BFD has one from 49152 up (RFC 5881 §4).
static __always_inline int udp_class(struct __sk_buff *skb, __u16 from, __u16 to)
{
	if ((bfd_port(to) && from >= 49152) || (hello_port(to) && from == to))
		return CLASS_CONTROL;
	if (rip_port(to) && to_group(skb))
		return CLASS_SESSIONS;
	return hello_port(from) || hello_port(to) || rip_port(from) || rip_port(to) ? CLASS_REPLIES : NOT_CONTROL;
}

// Of IS-IS's PDUs, types 15 to 17 are hellos, and the higher ones carry the database.
static __always_inline int llc_class(struct __sk_buff *skb)
{
	__u8 head[8];

	if (bpf_skb_load_bytes(skb, IP_AT, head, sizeof(head)) || head[0] != 0xfe || head[3] != 0x83)
		return CLASS_CONTROL;
	return (head[7] & 31) > 17 ? CLASS_SESSIONS : CLASS_CONTROL;
}

// A scan of the link's subnet draws any number of broadcast or multicast requests.
// The unicast probes and the answers, which keep a neighbor alive, stay apart.
static __always_inline int neighbor_class(struct __sk_buff *skb)
{
	return to_group(skb) ? CLASS_RESOLUTION : CLASS_CONTROL;
}

// The class of a frame of a routing protocol, BFD or neighbor discovery, as this
// router's own. CLASS_CONTROL is for the small, periodic ones that a timer waits for.
__noinline int control_class(struct __sk_buff *skb)
{
	__u16 type = bpf_ntohs(skb->protocol);
	__u32 offset = IP_AT, label;
	__u8 ip[10], head[4], protocol;

	if (type == ETH_P_MPLS_UC) {
		for (int i = 0; i < MAX_LABELS; i++) {
			if (bpf_skb_load_bytes(skb, offset, &label, 4))
				return NOT_CONTROL;
			offset += 4;
			if (label & bpf_htonl(0x100))
				break;
		}
	} else if (type == ETH_P_ARP) {
		return neighbor_class(skb);
	} else if (type < ETH_P_802_3_MIN || type == 0x8870 /* jumbo LLC */) {
		return llc_class(skb);
	} else if (type != ETH_P_IP && type != ETH_P_IPV6) {
		return type == ETH_P_SLOW || type == ETH_P_LLDP ? CLASS_CONTROL : NOT_CONTROL;
	}
	if (bpf_skb_load_bytes(skb, offset, ip, sizeof(ip)))
		return NOT_CONTROL;
	protocol = ip[0] >> 4 == 4 ? ip[9] : ip[6];
	// A later fragment has no header to go by.
	if (ip[0] >> 4 == 4 && (ip[6] & 31 || ip[7]))
		return protocol == PROTO_OSPF || protocol == IPPROTO_RSVP ? CLASS_SESSIONS : NOT_CONTROL;
	offset += ip[0] >> 4 == 4 ? (ip[0] & 15) * 4 : IP6_LEN;
	if (protocol == IPPROTO_HOPOPTS) { // MLD's router alert
		if (bpf_skb_load_bytes(skb, offset, ip, 2))
			return NOT_CONTROL;
		protocol = ip[0];
		offset += (ip[1] + 1) * 8;
	}
	if (bpf_skb_load_bytes(skb, offset, head, sizeof(head)))
		return NOT_CONTROL;
	switch (protocol) {
	case IPPROTO_IGMP:
	case PROTO_VRRP:
		return CLASS_CONTROL;
	case IPPROTO_RSVP:
		return CLASS_SESSIONS;
	case IPPROTO_PIM: // a Register is unicast, and carries a customer's packet
		return to_group(skb) ? CLASS_CONTROL : CLASS_REPLIES;
	case PROTO_EIGRP:
		return head[1] == 5 /* Hello */ ? CLASS_CONTROL : CLASS_SESSIONS;
	case PROTO_OSPF:
		return head[1] == 1 /* Hello */ ? CLASS_CONTROL : CLASS_SESSIONS;
	case IPPROTO_ICMPV6: // MLD and neighbor discovery
		if (head[0] == 135)
			return neighbor_class(skb);
		return (head[0] >= 130 && head[0] <= 136) || head[0] == 143 ? CLASS_CONTROL : NOT_CONTROL;
	case IPPROTO_TCP:
		return tcp_class(skb, offset, head[0] << 8 | head[1], head[2] << 8 | head[3]);
	case IPPROTO_UDP:
		return udp_class(skb, head[0] << 8 | head[1], head[2] << 8 | head[3]);
	}
	return NOT_CONTROL;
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

// Puts control traffic into its class. That of other routers is easily faked, so
// it is kept apart from our own.
static __always_inline void classify_control(struct __sk_buff *skb)
{
	bool transit = skb->ingress_ifindex;
	int class;

	if (transit && !(marked_as_control(skb) && in_domain(skb->ingress_ifindex)))
		return;
	class = control_class(skb);
	// The hellos' queues do not segment, and no hello is merged.
	if (class == CLASS_CONTROL && skb->gso_size)
		class = CLASS_REPLIES;
	if (transit && class == CLASS_CONTROL)
		class = CLASS_TRANSIT_CONTROL;
	else if (transit && class != NOT_CONTROL)
		class = class == CLASS_SESSIONS ? CLASS_TRANSIT_SESSIONS : CLASS_REPLIES;
	if (class != NOT_CONTROL)
		set_queue(skb, class);
}
