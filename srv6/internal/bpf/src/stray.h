// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Packets that reach a SID from outside the domain, or without passing the ingress program.
#pragma once

#include "lookup.h"
#include "segment.h"
#include "transmit.h"

static __always_inline int drop_outsider(struct __sk_buff *skb, __u32 slot)
{
	count(slot, skb->len - IP_AT);
	return drop(slot, REASON_NOT_FROM_LINK);
}

// Gives the seg6local SID that is the segment before the active one, if any.
static __always_inline struct sid *last_used_sid(struct __sk_buff *skb, const struct settings *settings)
{
	struct extension srh;
	struct halves used;
	struct sid *sid;
	__u8 next;

	if (!load(skb, IP6_AT(nexthdr), &next) || next != IPPROTO_ROUTING ||
	    bpf_skb_load_bytes(skb, PAYLOAD_AT, &srh, sizeof(srh)) || srh.type != ROUTING_SRH ||
	    srh.left >= srh.last_entry || !load(skb, PAYLOAD_AT + 8 + (srh.left + 1) * 16, &used))
		return NULL;
	sid = find_sid(settings, &used);
	return sid && sid->flags & SID_SEG6LOCAL && sid->hop_count ? sid : NULL;
}

// A packet reaches a seg6local route past the ingress program if the kernel
// itself made the SID its destination, by an End or an encapsulation.
static __always_inline int claim_stray(struct __sk_buff *skb, const struct settings *settings)
{
	struct sid *sid = last_used_sid(skb, settings);
	struct adjacency *adjacency;

	if (!sid)
		return TC_ACT_UNSPEC;
	adjacency = find_adjacency(sid->hops[0]);
	if (!adjacency || adjacency->ifindex != skb->ifindex)
		return TC_ACT_UNSPEC;
	if (!in_domain(skb->ingress_ifindex))
		return drop_outsider(skb, sid->slot);
	if (must_segment(skb, WAY_LEAVING))
		return segment(skb, settings, WAY_LEAVING);
	count(sid->slot, skb->len - IP_AT);
	set_queue(skb, sid->hops[0].class);
	return TC_ACT_UNSPEC;
}

// Sends on a frame of a stray packet that has been through the segmenter.
static __always_inline int resume_stray(struct __sk_buff *skb, const struct settings *settings)
{
	struct sid *sid = last_used_sid(skb, settings);
	struct adjacency *adjacency;

	if (!sid)
		return drop(NO_SLOT, REASON_UNCLAIMED);
	count(sid->slot, skb->len - IP_AT);
	adjacency = find_adjacency(sid->hops[0]);
	if (!adjacency)
		return drop(sid->slot, REASON_NO_ADJACENCY);
	return transmit(skb, sid->slot, sid->hops[0], adjacency);
}
