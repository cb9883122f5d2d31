// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Packets that reach a SID by a way that is not meant for them.
#pragma once

#include "lookup.h"
#include "transmit.h"

static __always_inline int turn_away(struct __sk_buff *skb, __u32 slot)
{
	count(skb, slot, skb->len - IP_AT, skb->len);
	return drop(slot);
}

// A packet reaches a seg6local route past the ingress program if the kernel
// itself made the SID its destination, by an End or an encapsulation. Then the
// SID is the segment that was last used.
static __always_inline int claim_stray(struct __sk_buff *skb, const struct settings *settings)
{
	struct adjacency *adjacency;
	struct extension srh;
	struct halves used;
	struct sid *sid;
	__u8 next;

	if (!load(skb, IP6_AT(nexthdr), &next) || next != IPPROTO_ROUTING ||
	    bpf_skb_load_bytes(skb, PAYLOAD_AT, &srh, sizeof(srh)) || srh.type != ROUTING_SRH ||
	    srh.left >= srh.last_entry || !load(skb, PAYLOAD_AT + 8 + (srh.left + 1) * 16, &used))
		return TC_ACT_UNSPEC;
	sid = find_sid(settings, &used);
	if (!sid || !(sid->flags & SID_SEG6LOCAL) || !sid->hop_count)
		return TC_ACT_UNSPEC;
	adjacency = find_adjacency(sid->hops[0]);
	if (!adjacency || adjacency->ifindex != skb->ifindex)
		return TC_ACT_UNSPEC;
	if (!in_domain(skb->ingress_ifindex))
		return turn_away(skb, sid->slot);
	count(skb, sid->slot, skb->len - IP_AT, repeated_headers(skb));
	set_class(skb, sid->hops[0].class);
	return TC_ACT_UNSPEC;
}
