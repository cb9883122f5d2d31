// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Finding the SID that a packet is for.
#pragma once

#include "packet.h"

static __always_inline bool covered(const struct settings *settings, const struct halves *address)
{
	return !((address->half[0] ^ settings->sid_base) & settings->sid_mask);
}

static __always_inline struct sid *find_sid(const struct settings *settings, const struct halves *address)
{
	return covered(settings, address) ? bpf_map_lookup_elem(&nrp_sids, address) : NULL;
}

// The hash table costs three calls, and with many SIDs as many cache misses. So
// a SID also has an entry in an array, if the place is free. Folding the address
// gives 16 bits of function each a place, wherever they are in it, and keeps
// neighbors together. shortcuts.go has the same sum, and the rules for writing.
static __always_inline bool take_shortcut(const struct halves *address, union action *action)
{
	__u64 folded = bpf_be64_to_cpu(address->half[0] ^ address->half[1]);
	const volatile struct shortcut *shortcut;
	const volatile struct halves *owner;
	__u32 place;

	folded ^= folded >> 32;
	place = (__u16)(folded ^ folded >> 16);
	shortcut = bpf_map_lookup_elem(&nrp_shortcuts, &place);
	if (!shortcut)
		return false;
	owner = (void *)shortcut->address;
	action->word = shortcut->action;
	// The second read shows that the entry was not given to another SID meanwhile.
	return action->has_hop && owner->half[0] == address->half[0] && owner->half[1] == address->half[1] &&
	       shortcut->action == action->word;
}

// Chooses one of several hops by the flow's hash (RFC 8986 §7).
static __always_inline __u64 pick_hop(struct __sk_buff *skb, const struct halves *destination, __u64 hops)
{
	struct halves source;
	__u64 hash;
	__u32 first;

	if (hops <= 1 || !load(skb, IP_AT, &first) || !load(skb, IP6_AT(saddr), &source))
		return 0;
	hash = mix(mix(source.half[0] ^ destination->half[0]) + source.half[1] ^ destination->half[1]);
	return mix(hash << 32 | first & bpf_htonl(0xfffff)) * hops >> 32;
}

// Whether an IPv6 packet is addressed to a SID.
static __always_inline bool find_action(struct __sk_buff *skb, const struct settings *settings, union action *action)
{
	struct halves destination;
	struct sid *sid;
	__u64 pick;

	if (!load(skb, IP6_AT(daddr), &destination) || !covered(settings, &destination))
		return false;
	if (take_shortcut(&destination, action))
		return true;
	sid = bpf_map_lookup_elem(&nrp_sids, &destination);
	if (!sid)
		return false;
	pick = pick_hop(skb, &destination, sid->hop_count);
	barrier_var(pick);
	*action = (union action){
		.hop = sid->hops[pick & (MAX_HOPS - 1)],
		.slot = sid->slot,
		.flags = sid->flags,
		.has_hop = sid->hop_count != 0,
	};
	return true;
}
