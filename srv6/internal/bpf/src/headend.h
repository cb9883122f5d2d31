// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// H.Encaps (RFC 8986 §5.1) for packets that a steering route sent to nrpd0.
#pragma once

#include "segment.h"

#define OUTER_HOP_LIMIT 64
#define EALREADY 114

// Gives the slot of the policy that steers the packet, or NO_SLOT.
static __always_inline __u32 find_steering(struct __sk_buff *skb, bool ipv4)
{
	struct prefix key = { .bits = 32 + (ipv4 ? 32 : 128), .version = ipv4 ? 4 : 6 };
	__u32 *slot;

	if (ipv4 ? bpf_skb_load_bytes(skb, IP_AT + 16, key.address, 4) :
		   bpf_skb_load_bytes(skb, IP6_AT(daddr), key.address, 16))
		return NO_SLOT;
	slot = bpf_map_lookup_elem(&nrp_steered, &key);
	return slot ? *slot : NO_SLOT;
}

static __always_inline struct list *pick_list(__u32 slot, __u32 hash)
{
	struct policy *policy = bpf_map_lookup_elem(&nrp_policies, &slot);
	struct list_key key = { .slot = slot };
	struct list *list;

	if (!policy || !policy->list_count)
		return NULL;
	while (key.index < MAX_LISTS - 1 && hash > policy->bounds[key.index])
		key.index++;
	list = bpf_map_lookup_elem(&nrp_lists, &key);
	if (list)
		return list;
	// The policy has just lost lists. Its first one is replaced, never removed.
	key.index = 0;
	return bpf_map_lookup_elem(&nrp_lists, &key);
}

// Gives TC_ACT_OK, NEEDS_SEGMENTER or TC_ACT_SHOT.
static __always_inline int make_room(struct __sk_buff *skb, __u32 len, bool ipv4, bool segmented)
{
	long err = bpf_skb_adjust_room(skb, len, BPF_ADJ_ROOM_MAC, BPF_F_ADJ_ROOM_ENCAP_L3_IPV6);

	if (err != -EALREADY)
		return err ? TC_ACT_SHOT : TC_ACT_OK;
	// The kernel describes only one tunnel to the card. A packet that is in one
	// already can do without, once nothing is left for the card to do.
	if (!segmented)
		return NEEDS_SEGMENTER;
	if (ipv4 && bpf_skb_change_proto(skb, bpf_htons(ETH_P_IPV6), 0))
		return TC_ACT_SHOT;
	return bpf_skb_adjust_room(skb, ipv4 ? len - 20 : len, BPF_ADJ_ROOM_MAC, 0) ? TC_ACT_SHOT : TC_ACT_OK;
}

// Gives TC_ACT_OK if the frame now bears the headers of the policy in slot.
__noinline int encapsulate(struct __sk_buff *skb, __u32 slot, int segmented)
{
	bool ipv4 = skb->protocol == bpf_htons(ETH_P_IP);
	struct ipv6hdr outer = { .nexthdr = IPPROTO_ROUTING, .hop_limit = OUTER_HOP_LIMIT };
	__u32 hash = bpf_get_hash_recalc(skb), class, len = skb->len - IP_AT;
	struct list *list = pick_list(slot, mix(hash));
	enum reason reason = REASON_POLICY_DOWN;
	__u64 srh_len;
	__u8 first[2];
	int verdict;

	if (!list)
		goto fail;
	srh_len = list->srh_len;
	if (srh_len < 24 || srh_len > MAX_SRH)
		goto fail;
	reason = REASON_TOO_BIG;
	if (len + srh_len > 0xffff)
		goto fail;
	reason = REASON_EDIT_FAILED;
	if (bpf_skb_load_bytes(skb, IP_AT, first, 2))
		goto fail;

	// The traffic class is the inner packet's; the label tells its flows
	// apart, and is never zero (RFC 6438).
	class = ipv4 ? first[1] : (first[0] << 4 | first[1] >> 4) & 0xff;
	*(__be32 *)&outer = bpf_htonl(6 << 28 | class << 20 | (hash % 0xfffff + 1));
	outer.payload_len = bpf_htons(len + srh_len);
	__builtin_memcpy(&outer.saddr, (__u32 *)list->source, 16);
	__builtin_memcpy(&outer.daddr, (__u32 *)list->first, 16);
	verdict = make_room(skb, IP6_LEN + srh_len, ipv4, segmented);
	if (verdict == NEEDS_SEGMENTER)
		return verdict;
	if (verdict != TC_ACT_OK || bpf_skb_store_bytes(skb, IP_AT, &outer, IP6_LEN, 0) ||
	    bpf_skb_store_bytes(skb, PAYLOAD_AT, list->srh, srh_len, 0) ||
	    !store_byte(skb, PAYLOAD_AT, ipv4 ? IPPROTO_IPIP : IPPROTO_IPV6) || !set_ether_type(skb, ETH_P_IPV6))
		goto fail;
	count(slot, len);
	return TC_ACT_OK;
fail:
	count(slot, len);
	return drop(slot, reason);
}

// Hands the kernel an encapsulated packet whose first SID is not nrpd's, so that
// IPsec and netfilter apply. What the kernel would drop is counted first.
__noinline int route_outer(struct __sk_buff *skb, __u32 slot)
{
	struct bpf_fib_lookup query = { .family = AF_INET6, .l4_protocol = IPPROTO_ROUTING };
	struct settings *settings = get_settings();
	struct ipv6hdr *ip = ip6_header(skb);
	long result;

	if (!settings || !ip)
		return drop(slot, REASON_EDIT_FAILED);
	query.ifindex = settings->device;
	query.flowinfo = *(__be32 *)ip & bpf_htonl(0x0fffffff);
	query.tot_len = IP6_LEN + bpf_ntohs(ip->payload_len);
	__builtin_memcpy(query.ipv6_src, &ip->saddr, 16);
	__builtin_memcpy(query.ipv6_dst, &ip->daddr, 16);
	result = bpf_fib_lookup(skb, &query, sizeof(query), 0);
	skb->tc_index = 0;
	skb->priority = 0;
	switch (result) {
	case BPF_FIB_LKUP_RET_NOT_FWDED:
	case BPF_FIB_LKUP_RET_BLACKHOLE:
	case BPF_FIB_LKUP_RET_UNREACHABLE:
	case BPF_FIB_LKUP_RET_PROHIBIT:
		return drop(slot, REASON_NO_ROUTE);
	case BPF_FIB_LKUP_RET_FRAG_NEEDED:
		return drop(slot, REASON_TOO_BIG);
	case BPF_FIB_LKUP_RET_SUCCESS:
	case BPF_FIB_LKUP_RET_NO_NEIGH:
		if (query.ifindex == settings->device)
			return drop(slot, REASON_STEERING_LOOP);
	}
	// The kernel routes the packet as if it had just come in, which costs it a hop.
	ip->hop_limit = OUTER_HOP_LIMIT + 1;
	return bpf_redirect(settings->device, BPF_F_INGRESS);
}
