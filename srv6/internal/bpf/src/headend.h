// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// H.Encaps (RFC 8986 §5.1) for packets that a steering route sent to nrpd0.
#pragma once

#include "packet.h"

#define OUTER_HOP_LIMIT 64
#define EALREADY 114

// Gives the slot of the policy that steers the packet, or -1.
static __always_inline long find_steering(struct __sk_buff *skb, bool ipv4)
{
	struct prefix key = { .bits = 32 + (ipv4 ? 32 : 128), .version = ipv4 ? 4 : 6 };
	__u32 *slot;

	if (ipv4 ? bpf_skb_load_bytes(skb, IP_AT + 16, key.address, 4) :
		   bpf_skb_load_bytes(skb, IP6_AT(daddr), key.address, 16))
		return -1;
	slot = bpf_map_lookup_elem(&nrp_steered, &key);
	return slot ? (long)*slot : -1;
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

static __always_inline bool make_room(struct __sk_buff *skb, __u32 len, bool ipv4)
{
	long err = bpf_skb_adjust_room(skb, len, BPF_ADJ_ROOM_MAC,
				       BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_ENCAP_L3_IPV6);

	// The kernel describes only one encapsulation to its offloads. A packet
	// from a local tunnel can do without, unless it is yet to be segmented.
	if (err != -EALREADY || skb->gso_size)
		return !err;
	if (ipv4 && bpf_skb_change_proto(skb, bpf_htons(ETH_P_IPV6), 0))
		return false;
	return !bpf_skb_adjust_room(skb, ipv4 ? len - 20 : len, BPF_ADJ_ROOM_MAC, BPF_F_ADJ_ROOM_FIXED_GSO);
}

// Gives whether the packet now bears its policy's headers. If not, it has been
// counted as dropped.
__noinline int encapsulate(struct __sk_buff *skb)
{
	bool ipv4 = skb->protocol == bpf_htons(ETH_P_IP);
	struct ipv6hdr outer = { .nexthdr = IPPROTO_ROUTING, .hop_limit = OUTER_HOP_LIMIT };
	struct settings *settings = get_settings();
	long slot = find_steering(skb, ipv4);
	__u32 hash, class, len = skb->len - IP_AT;
	struct list *list;
	__u64 srh_len;
	__u8 first[2];

	if (slot < 0 || !settings)
		return false;
	count(skb, slot, len, repeated_headers(skb));
	hash = bpf_get_hash_recalc(skb);
	list = pick_list(slot, mix(hash));
	// A packet from nrpd0 is one of ours, whose first SID is steered too.
	if (!list || skb->ingress_ifindex == settings->device || bpf_skb_load_bytes(skb, IP_AT, first, 2))
		goto fail;
	srh_len = list->srh_len;
	if (srh_len < 24 || srh_len > MAX_SRH)
		goto fail;

	// The traffic class is the inner packet's; the label tells its flows
	// apart, and is never zero (RFC 6438).
	class = ipv4 ? first[1] : (first[0] << 4 | first[1] >> 4) & 0xff;
	*(__be32 *)&outer = bpf_htonl(6 << 28 | class << 20 | (hash % 0xfffff + 1));
	outer.payload_len = payload_length(len + srh_len);
	__builtin_memcpy(&outer.saddr, (__u32 *)list->source, 16);
	__builtin_memcpy(&outer.daddr, (__u32 *)list->first, 16);
	if (make_room(skb, IP6_LEN + srh_len, ipv4) && !bpf_skb_store_bytes(skb, IP_AT, &outer, IP6_LEN, 0) &&
	    !bpf_skb_store_bytes(skb, PAYLOAD_AT, list->srh, srh_len, 0) &&
	    store_byte(skb, PAYLOAD_AT, ipv4 ? IPPROTO_IPIP : IPPROTO_IPV6) && set_ether_type(skb, ETH_P_IPV6))
		return true;
fail:
	drop(slot);
	return false;
}
