// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The four tc programs. Each lets other traffic go on to other owners' filters.

#include "egress.h"
#include "endpoint.h"
#include "headend.h"

char licence[] SEC("license") = "Dual BSD/GPL";

// Whether this interface's own IPv6 stack is about to get the packet, and not
// a VLAN or macvlan on top of it.
static __always_inline bool for_our_stack(struct __sk_buff *skb)
{
	return skb->protocol == bpf_htons(ETH_P_IPV6) && skb->pkt_type == PACKET_HOST &&
	       !(skb->vlan_present && skb->vlan_tci & 0xfff);
}

// At the ingress of every link.
SEC("tc")
int nrp_ingress(struct __sk_buff *skb)
{
	struct settings *settings;
	union action action;
	struct ipv6hdr *ip;

	if (!for_our_stack(skb))
		return TC_ACT_UNSPEC;
	settings = get_settings();
	if (!settings || !find_action(skb, settings, &action))
		return TC_ACT_UNSPEC;
	if (skb->vlan_present && bpf_skb_vlan_pop(skb)) // a priority tag
		return drop(action.slot);
	ip = ip6_header(skb);
	if (!ip)
		return drop(action.slot);
	return end_nrp(skb, ip, action, settings->fast_path ? WAY_FAST : WAY_ROUTED);
}

// At the ingress of every other interface, while seg6local routes exist: they
// would serve anyone. The interface need not be Ethernet.
SEC("tc")
int nrp_guard(struct __sk_buff *skb)
{
	struct settings *settings = get_settings();
	struct halves destination;
	struct sid *sid;

	if (!settings || !for_our_stack(skb) ||
	    bpf_skb_load_bytes_relative(skb, IP6_AT(daddr) - IP_AT, &destination, 16, BPF_HDR_START_NET))
		return TC_ACT_UNSPEC;
	sid = find_sid(settings, &destination);
	return sid ? turn_away(skb, sid->slot) : TC_ACT_UNSPEC;
}

// At the egress of nrpd0, where the routes of SIDs and steered prefixes lead.
SEC("tc")
int nrp_device(struct __sk_buff *skb)
{
	struct settings *settings = get_settings();
	bool ipv6 = skb->protocol == bpf_htons(ETH_P_IPV6);
	union action action;
	struct ipv6hdr *ip;

	if (!settings || (!ipv6 && skb->protocol != bpf_htons(ETH_P_IP)))
		return TC_ACT_SHOT;
	if (ipv6 && find_action(skb, settings, &action)) {
		if (!in_domain(skb->ingress_ifindex))
			return turn_away(skb, action.slot);
	} else if (!encapsulate(skb)) {
		return TC_ACT_SHOT;
	} else if (!find_action(skb, settings, &action)) {
		// Another node's first SID: the kernel routes the packet as if it
		// had just come in, which costs it a hop.
		store_byte(skb, IP6_AT(hop_limit), OUTER_HOP_LIMIT + 1);
		return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
	}
	ip = ip6_header(skb);
	return ip ? end_nrp(skb, ip, action, WAY_DEVICE) : drop(action.slot);
}

// Resizing an offloaded packet makes the kernel forget how many segments it has,
// and HTB then counts it as none. The daemon adds these to HTB's count.
static __always_inline void count_segments(struct __sk_buff *skb)
{
	struct queue_key key = { skb->ifindex, CLASS_BEST_EFFORT };
	__u64 *total, none = 0;

	if (skb->priority >> 16 == HTB_MAJOR)
		key.class = skb->priority & 0xffff;
	total = bpf_map_lookup_elem(&nrp_segments, &key);
	if (!total) {
		bpf_map_update_elem(&nrp_segments, &key, &none, BPF_NOEXIST);
		total = bpf_map_lookup_elem(&nrp_segments, &key);
	}
	if (total)
		__sync_fetch_and_add(total, segments(skb, skb->len - IP_AT, offloaded_headers(skb)));
}

// At the egress of every link with partitions, in front of its HTB.
SEC("tc")
int nrp_egress(struct __sk_buff *skb)
{
	int verdict = classify(skb);

	if (skb->gso_size && !skb->gso_segs && verdict != TC_ACT_SHOT)
		count_segments(skb);
	return verdict;
}
