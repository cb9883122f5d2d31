// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// End.NRP: End.X and its flavors (RFC 8986 §4.1, §4.2, §4.16), in a partition.
#pragma once

#include "lookup.h"
#include "punt.h"
#include "segment.h"
#include "transmit.h"

#define ECN_MASK 3
#define ECN_CE 3

// The extension headers, as far as the first that is still to be acted on.
struct chain {
	struct extension routing; // has segments left, if protocol is routing
	__u32 offset;		  // of that header, or of the upper layer
	__u32 named_at;		  // its Next Header field
	__u32 spent, spent_named_at; // an SRH before it with no segments left
	__u32 end;		  // of the packet
	__u32 protocol;
};

// Global, so that the verifier walks it once and not for each caller's state.
__noinline int walk_chain(struct __sk_buff *skb, struct chain *chain)
{
	if (!chain)
		return false;
	for (int i = 0; i <= MAX_EXTENSIONS; i++) {
		__u32 protocol = chain->protocol, offset = chain->offset, next;

		if (protocol != IPPROTO_ROUTING && protocol != IPPROTO_DSTOPTS && protocol != IPPROTO_HOPOPTS)
			return true;
		if ((protocol == IPPROTO_HOPOPTS && i) || bpf_skb_load_bytes(skb, offset, &chain->routing, 8))
			return false;
		next = offset + (chain->routing.len + 1) * 8;
		if (next > chain->end || next > MAX_OFFSET - 64)
			return false;
		if (protocol == IPPROTO_ROUTING && chain->routing.left)
			return true;
		if (protocol == IPPROTO_ROUTING && chain->routing.type == ROUTING_SRH && !chain->spent) {
			chain->spent = offset;
			chain->spent_named_at = chain->named_at;
		}
		chain->protocol = chain->routing.next;
		chain->named_at = offset;
		chain->offset = next;
	}
	return false;
}

// One packet at one SID.
struct visit {
	struct chain chain;
	struct halves sid;
	struct hop hop;
	__u32 slot;
	__u8 flags, has_hop, hop_limit, ecn;
	__u8 segmented; // it has passed the segmenter
};

static __always_inline int refuse(struct __sk_buff *skb, const struct visit *visit, __u32 from,
				  __u8 type, __u8 code, __u32 parameter)
{
	struct answer answer = { visit->sid, from, parameter, type, code };

	punt_to_daemon(skb, &answer);
	if (type == PARAMETER_PROBLEM)
		return drop(visit->slot, code ? REASON_UPPER_LAYER : REASON_ROUTING_HEADER);
	return drop(visit->slot, type == TOO_BIG ? REASON_TOO_BIG : REASON_HOP_LIMIT);
}

// Whether the kernel's End.X, which looks the next hop up in the routing
// table, would send straight to the adjacency.
__noinline int kernel_reaches(struct __sk_buff *skb, __u32 index)
{
	struct adjacency *adjacency = find_adjacency((struct hop){ .adjacency = index });
	struct bpf_fib_lookup query = { .family = AF_INET6, .ifindex = skb->ifindex };
	__u32 *next_hop, differ = 0;
	long result;

	if (!adjacency)
		return false;
	next_hop = (__u32 *)adjacency->next_hop;
	__builtin_memcpy(query.ipv6_dst, next_hop, 16);
	query.tot_len = IP6_LEN; // or the packet's own length would be judged
	result = bpf_fib_lookup(skb, &query, sizeof(query), 0);
	for (int i = 0; i < 4; i++)
		differ |= query.ipv6_dst[i] ^ next_hop[i];
	return (result == BPF_FIB_LKUP_RET_SUCCESS || result == BPF_FIB_LKUP_RET_NO_NEIGH) &&
	       query.ifindex == adjacency->ifindex && !differ;
}

// Leaves a sound packet to the SID's route. It carries its class even if nrpd0
// will see it, since the route may still be of the SID's former kind.
static __always_inline int leave_to_route(struct __sk_buff *skb, const struct visit *visit,
					  const struct adjacency *adjacency)
{
	set_queue(skb, visit->hop.class);
	skb->tc_index = ticket_for(adjacency->ifindex);
	return TC_ACT_UNSPEC;
}

// Lines S05 to S15 of RFC 8986 §4.1.
static __always_inline int next_segment(struct __sk_buff *skb, const struct visit *visit, enum way way)
{
	const struct chain *chain = &visit->chain;
	const struct extension *srh = &chain->routing;
	bool psp = visit->flags & SID_PSP && srh->left == 1;
	bool usp = visit->flags & SID_USP && chain->spent;
	__u32 at = chain->offset - IP_AT, removed = 0;
	struct extension spent;
	struct adjacency *adjacency;
	struct halves segment;
	struct ipv6hdr *ip;

	if (srh->type != ROUTING_SRH) // RFC 8200 §4.4
		return refuse(skb, visit, IP_AT, PARAMETER_PROBLEM, 0, at + 2);
	if (way != WAY_DEVICE && visit->hop_limit <= 1)
		return refuse(skb, visit, IP_AT, TIME_EXCEEDED, 0, 0);
	if (srh->last_entry >= srh->len / 2 || srh->left > srh->last_entry + 1)
		return refuse(skb, visit, IP_AT, PARAMETER_PROBLEM, 0, at + 3);
	adjacency = find_adjacency(visit->hop);
	if (!visit->has_hop || !adjacency)
		return drop(visit->slot, REASON_NO_ADJACENCY);
	if (!load(skb, chain->offset + 8 + (srh->left - 1) * 16, &segment))
		return drop(visit->slot, REASON_MALFORMED);
	if ((__u8)segment.half[0] == 0xff)
		return drop(visit->slot, REASON_INVALID_ADDRESS);
	if (psp)
		removed = (srh->len + 1) * 8;
	if (usp && load(skb, chain->spent, &spent))
		removed += (spent.len + 1) * 8;
	if (skb->len - IP_AT > adjacency->mtu + removed)
		return refuse(skb, visit, IP_AT, TOO_BIG, 0, adjacency->mtu + removed);
	if (way == WAY_ROUTED && (!(visit->flags & SID_SEG6LOCAL) || kernel_reaches(skb, visit->hop.adjacency)))
		return leave_to_route(skb, visit, adjacency);

	ip = in_place(skb, IP_AT, IP6_LEN);
	if (!ip)
		return drop(visit->slot, REASON_EDIT_FAILED);
	*(struct halves *)&ip->daddr = segment;
	if (way != WAY_DEVICE)
		ip->hop_limit = visit->hop_limit - 1;
	if (psp ? !pop_extension(skb, chain->offset, chain->named_at) :
		  !store_byte(skb, chain->offset + 3, srh->left - 1))
		return drop(visit->slot, REASON_EDIT_FAILED);
	if (usp && !pop_extension(skb, chain->spent, chain->spent_named_at))
		return drop(visit->slot, REASON_EDIT_FAILED);
	return transmit(skb, visit->slot, visit->hop, adjacency);
}

// Removes the outer headers, len bytes of them, and ages the inner packet. A
// congestion mark moves inwards (RFC 6040 §4.2).
__noinline int strip_outer(struct __sk_buff *skb, __u32 len, int ipv4, int congested)
{
	struct ipv6hdr *ip6;
	struct iphdr *ip4;
	__u32 sum;

	// Before Linux 6.3, only a translation can make the packet IPv4 to the
	// kernel. It takes 20 bytes off.
	if (ipv4 && bpf_skb_change_proto(skb, bpf_htons(ETH_P_IP), 0))
		return false;
	if (bpf_skb_adjust_room(skb, ipv4 ? 20 - len : -len, BPF_ADJ_ROOM_MAC, 0))
		return false;
	if (!ipv4) {
		ip6 = ip6_header(skb);
		if (!ip6)
			return false;
		ip6->hop_limit--;
		if (congested)
			ip6->flow_lbl[0] |= ECN_CE << 4;
		return true;
	}
	if (bpf_skb_pull_data(skb, IP_AT + sizeof(*ip4)) || !set_ether_type(skb, ETH_P_IP))
		return false;
	ip4 = in_place(skb, IP_AT, sizeof(*ip4));
	if (!ip4)
		return false;
	// RFC 1624: the checksum moves against the fields.
	sum = (__u16)~bpf_ntohs(ip4->check) + (__u16)~0x0100;
	ip4->ttl--;
	if (congested) {
		sum += ECN_CE - (ip4->tos & ECN_MASK);
		ip4->tos |= ECN_CE;
	}
	sum = (sum & 0xffff) + (sum >> 16);
	ip4->check = bpf_htons(~(sum + (sum >> 16)));
	return true;
}

// USD, as RFC 8986 §4.16.3 has it for End.X.
static __always_inline int decapsulate(struct __sk_buff *skb, const struct visit *visit, enum way way)
{
	struct adjacency *adjacency = find_adjacency(visit->hop);
	bool ipv4 = visit->chain.protocol == IPPROTO_IPIP;
	__u32 inner = visit->chain.offset;
	__u8 ip[12], ecn;

	// A tunnel of this node's may have left a checksum to the card, which would
	// look for it behind headers that are gone.
	if (way == WAY_DEVICE && !visit->segmented)
		return NEEDS_SEGMENTER;
	if (!visit->has_hop || !adjacency)
		return drop(visit->slot, REASON_NO_ADJACENCY);
	if (inner + (ipv4 ? 20 : IP6_LEN) > visit->chain.end || bpf_skb_load_bytes(skb, inner, ip, sizeof(ip)) ||
	    ip[0] >> 4 != (ipv4 ? 4 : 6))
		return drop(visit->slot, REASON_MALFORMED);
	if ((ipv4 ? ip[8] : ip[7]) <= 1)
		return refuse(skb, visit, inner, TIME_EXCEEDED, 0, 0);
	if (skb->len - IP_AT > adjacency->mtu + inner - IP_AT) {
		// The headend is told too. It may have the only route to the sender,
		// and it fragments IPv4 once it knows the MTU.
		struct answer outer = { visit->sid, IP_AT, adjacency->mtu + inner - IP_AT, TOO_BIG };

		punt_to_daemon(skb, &outer);
		return refuse(skb, visit, inner, TOO_BIG, 0, adjacency->mtu);
	}
	ecn = (ipv4 ? ip[1] : ip[1] >> 4) & ECN_MASK;
	if (visit->ecn == ECN_CE && !ecn)
		return drop(visit->slot, REASON_CONGESTION);
	if (way == WAY_ROUTED) {
		// The outer hop limit no longer matters, but the route would mind.
		if (visit->hop_limit <= 1 && !store_byte(skb, IP6_AT(hop_limit), 2))
			return drop(visit->slot, REASON_EDIT_FAILED);
		return leave_to_route(skb, visit, adjacency);
	}
	if (!strip_outer(skb, inner - IP_AT, ipv4, visit->ecn == ECN_CE))
		return drop(visit->slot, REASON_EDIT_FAILED);
	return transmit(skb, visit->slot, visit->hop, adjacency);
}

// RFC 8986 §4.1.1, with ICMPv6 as the one protocol allowed.
static __always_inline int upper_layer(struct __sk_buff *skb, const struct visit *visit)
{
	const struct chain *chain = &visit->chain;
	__u32 at = chain->offset - IP_AT;
	__u8 type;

	if (chain->protocol == IPPROTO_ICMPV6) {
		struct answer answer = { visit->sid, IP_AT, at, ECHO_REQUEST };

		if (bpf_skb_load_bytes(skb, chain->offset, &type, 1) || type != ECHO_REQUEST)
			return drop(visit->slot, REASON_UPPER_LAYER);
		return punt_to_daemon(skb, &answer) ? TC_ACT_STOLEN : drop(visit->slot, REASON_UNANSWERED_ECHO);
	}
	// The padding of a headend's MTU probe stands for an inner packet.
	if (chain->protocol == IPPROTO_NONE && visit->flags & SID_USD && visit->has_hop) {
		struct adjacency *adjacency = find_adjacency(visit->hop);

		if (adjacency && skb->len - IP_AT > adjacency->mtu + at)
			return refuse(skb, visit, IP_AT, TOO_BIG, 0, adjacency->mtu + at);
	}
	if (chain->protocol == IPPROTO_FRAGMENT || chain->protocol == IPPROTO_NONE)
		return drop(visit->slot, REASON_UPPER_LAYER);
	if (visit->flags & SID_USP && chain->spent)
		at -= pop_extension(skb, chain->spent, chain->spent_named_at);
	return refuse(skb, visit, IP_AT, PARAMETER_PROBLEM, 4, at);
}

// Whether a router may forward from this source (RFC 4291 §2.5, §2.7).
static __always_inline bool routable(const struct halves *source)
{
	__u16 first = bpf_ntohs(source->half[0]);

	return first < 0xff00 && (first & 0xffc0) != 0xfe80 &&
	       (source->half[0] || bpf_be64_to_cpu(source->half[1]) > 1);
}

static __always_inline int dispatch(struct __sk_buff *skb, struct visit *visit, enum way way)
{
	struct chain *chain = &visit->chain;

	// Nearly every packet has an SRH with segments left, and nothing before it.
	if (chain->protocol != IPPROTO_ROUTING || !load(skb, PAYLOAD_AT, (__u64 *)&chain->routing) ||
	    !chain->routing.left || PAYLOAD_AT + (chain->routing.len + 1) * 8 > chain->end) {
		if (!walk_chain(skb, chain))
			return drop(visit->slot, REASON_MALFORMED);
	}
	if (chain->protocol == IPPROTO_ROUTING)
		return next_segment(skb, visit, way);
	if (visit->flags & SID_USD && (chain->protocol == IPPROTO_IPV6 || chain->protocol == IPPROTO_IPIP))
		return decapsulate(skb, visit, way);
	return upper_layer(skb, visit);
}

// Processes a frame addressed to a SID. ip is its header, in place.
static __always_inline int end_nrp(struct __sk_buff *skb, const struct ipv6hdr *ip, union action action, enum way way,
				   bool segmented)
{
	const struct halves *source = (void *)&ip->saddr;
	__u32 len = skb->len;
	struct visit visit __attribute__((aligned(8))) = {
		.chain = {
			.offset = PAYLOAD_AT,
			.named_at = IP6_AT(nexthdr),
			.end = PAYLOAD_AT + bpf_ntohs(ip->payload_len),
			.protocol = ip->nexthdr,
		},
		.sid = *(struct halves *)&ip->daddr,
		.hop = action.hop,
		.slot = action.slot,
		.flags = action.flags,
		.has_hop = action.has_hop,
		.hop_limit = ip->hop_limit,
		.ecn = ip->flow_lbl[0] >> 4 & ECN_MASK,
		.segmented = segmented,
	};
	int verdict;

	if (ip->version != 6 || visit.chain.end > len)
		verdict = drop(visit.slot, REASON_MALFORMED);
	else if (!routable(source))
		verdict = drop(visit.slot, REASON_INVALID_ADDRESS);
	else
		verdict = dispatch(skb, &visit, way);
	// What goes on to nrpd0, or to the segmenter, is counted there.
	if (verdict != NEEDS_SEGMENTER && (verdict != TC_ACT_UNSPEC || visit.flags & SID_SEG6LOCAL))
		count(visit.slot, len - IP_AT);
	return verdict;
}
