// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// The tc programs. Each lets other traffic go on to other owners' filters.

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

// A merged packet that is left to a seg6local route would enter its partition
// whole. Its frames come back to the link's ingress, so that netfilter sees them
// as if GRO were off.
static __always_inline int check_for_route(struct __sk_buff *skb, const struct settings *settings, union action action)
{
	if (from_segmenter(skb))
		returned(skb);
	else if (action.flags & SID_SEG6LOCAL && must_segment(skb, WAY_ROUTED))
		return segment_with(skb, settings, WAY_ROUTED, skb->ifindex);
	// Any other is checked on nrpd0, frame by frame.
	return skb->gso_size ? TC_ACT_UNSPEC : TC_ACT_OK;
}

// At the ingress of every link.
SEC("tc")
int nrp_ingress(struct __sk_buff *skb)
{
	struct settings *settings;
	union action action;
	struct ipv6hdr *ip;
	enum way way;
	int verdict;

	if (!for_our_stack(skb))
		return TC_ACT_UNSPEC;
	settings = get_settings();
	if (!settings || !find_action(skb, settings, &action))
		return TC_ACT_UNSPEC;
	if (skb->vlan_present && bpf_skb_vlan_pop(skb)) // a priority tag
		return drop(action.slot, REASON_EDIT_FAILED);
	way = settings->fast_path ? WAY_FAST : WAY_ROUTED;
	if (way == WAY_ROUTED) {
		verdict = check_for_route(skb, settings, action);
		if (verdict != TC_ACT_OK)
			return verdict;
	} else if (must_segment(skb, WAY_FAST)) {
		return segment(skb, settings, WAY_FAST);
	}
	ip = ip6_header(skb);
	return ip ? end_nrp(skb, ip, action, way, false) : drop(action.slot, REASON_MALFORMED);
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
	return sid ? drop_outsider(skb, sid->slot) : TC_ACT_UNSPEC;
}

// Forwards a frame for a SID, or for a steered prefix.
static __always_inline int forward(struct __sk_buff *skb, const struct settings *settings, enum way way, bool segmented)
{
	bool ipv4 = skb->protocol == bpf_htons(ETH_P_IP);
	union action action;
	struct ipv6hdr *ip;

	if (ipv4 || !find_action(skb, settings, &action)) {
		__u32 slot = way == WAY_DEVICE ? find_steering(skb, ipv4) : NO_SLOT;
		int verdict;

		if (slot == NO_SLOT)
			return drop(NO_SLOT, REASON_UNCLAIMED);
		verdict = encapsulate(skb, slot, segmented);
		if (verdict != TC_ACT_OK)
			return verdict;
		if (!find_action(skb, settings, &action))
			return route_outer(skb, slot);
	}
	ip = ip6_header(skb);
	return ip ? end_nrp(skb, ip, action, way, segmented) : drop(action.slot, REASON_MALFORMED);
}

// Whether this node itself speaks to the neighbors of nrpd0 or nrpd1, as MLD and
// LLDP do on any interface. There are none, so nothing is lost.
static __always_inline bool is_link_protocol(struct __sk_buff *skb)
{
	__u8 first;

	if (skb->protocol == bpf_htons(ETH_P_IPV6))
		return load(skb, IP6_AT(daddr), &first) && first == 0xff;
	return skb->protocol != bpf_htons(ETH_P_IP);
}

// At the egress of nrpd0, where the routes of SIDs and steered prefixes lead.
SEC("tc")
int nrp_device(struct __sk_buff *skb)
{
	struct settings *settings = get_settings();
	bool ipv4 = skb->protocol == bpf_htons(ETH_P_IP);
	int verdict = NEEDS_SEGMENTER;
	union action action;

	if (!settings || is_link_protocol(skb))
		return TC_ACT_SHOT;
	if (!ipv4 && find_action(skb, settings, &action)) {
		if (!in_domain(skb->ingress_ifindex))
			return drop_outsider(skb, action.slot);
	} else if (skb->ingress_ifindex == settings->device) {
		// The headend has had this packet once already.
		return drop(find_steering(skb, ipv4), REASON_STEERING_LOOP);
	}
	if (!must_segment(skb, WAY_DEVICE))
		verdict = forward(skb, settings, WAY_DEVICE, false);
	return verdict == NEEDS_SEGMENTER ? segment(skb, settings, WAY_DEVICE) : verdict;
}

// At the ingress of nrpd0, where frames come back from the segmenter.
SEC("tc")
int nrp_segmented(struct __sk_buff *skb)
{
	struct settings *settings = get_settings();
	enum way way = way_of(skb);

	if (!settings || !from_segmenter(skb))
		return is_link_protocol(skb) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
	if (skb->gso_size)
		return drop(NO_SLOT, REASON_NOT_SEGMENTED);
	if (way == WAY_ROUTED)
		return bpf_redirect(take_word(skb), BPF_F_INGRESS);
	returned(skb);
	if (way == WAY_LEAVING)
		return resume_stray(skb, settings);
	return forward(skb, settings, way, true);
}

// At the egress of every link with partitions, in front of its HTB.
SEC("tc")
int nrp_egress(struct __sk_buff *skb)
{
	return classify(skb);
}
