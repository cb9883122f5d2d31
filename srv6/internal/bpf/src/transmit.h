// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Sending a packet to an adjacency, in a partition.
#pragma once

#include "htb.h"
#include "packet.h"

// A packet's queue is named in skb->priority, which any privileged socket can set.
// Sockets cannot set skb->tc_index. So a ticket there proves that a program chose the
// queue, for one interface. The link's egress program checks the ticket and clears it.
#define TICKET 0xa000
#define TICKET_MASK 0xe000
#define TICKET_LEARN 1 // the kernel wrote the MACs: remember them

// How long remembered MACs are used. Sending through the neighbor table this
// often also keeps unreachability detection going, with or without the daemon.
#define MAC_LIFETIME 100000000ULL

static __always_inline __u32 ticket_for(__u32 ifindex)
{
	return TICKET | (ifindex << 1 & ~TICKET_MASK & 0xffff);
}

static __always_inline struct adjacency *find_adjacency(struct hop hop)
{
	__u32 index = hop.adjacency;

	return bpf_map_lookup_elem(&nrp_adjacencies, &index);
}

static __always_inline void copy_macs(void *to, const void *from)
{
	*(__u64 *)to = *(__u64 *)from;
	*(__u32 *)(to + 8) = *(__u32 *)(from + 8);
}

static __always_inline struct resolving *get_resolving(void)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(&nrp_resolving, &zero);
}

static __always_inline int transmit(struct __sk_buff *skb, __u32 slot, struct hop hop, const struct adjacency *adjacency)
{
	struct resolving *resolving;
	struct bpf_redir_neigh neighbor;
	__u32 ifindex = adjacency->ifindex;
	void *ethernet = in_place(skb, 0, ETH_HLEN);

	if (!ethernet)
		return drop(slot, REASON_MALFORMED);
	set_queue(skb, hop.class);
	if (bpf_ktime_get_coarse_ns() < adjacency->fresh_until) {
		copy_macs(ethernet, adjacency->macs);
		skb->tc_index = ticket_for(ifindex);
		return bpf_redirect(ifindex, 0);
	}
	skb->tc_index = ticket_for(ifindex) | TICKET_LEARN;
	skb->cb[0] = hop.adjacency;
	resolving = get_resolving();
	if (resolving)
		__sync_fetch_and_add(&resolving->entered, 1);
	neighbor.nh_family = AF_INET6;
	__builtin_memcpy(neighbor.ipv6_nh, (__u32 *)adjacency->next_hop, 16);
	return bpf_redirect_neigh(ifindex, &neighbor, sizeof(neighbor), 0);
}

static __always_inline void learn_macs(struct __sk_buff *skb)
{
	struct adjacency *adjacency = find_adjacency((struct hop){ .adjacency = skb->cb[0] });
	void *ethernet = in_place(skb, 0, ETH_HLEN);
	struct resolving *resolving = get_resolving();

	if (resolving)
		__sync_fetch_and_add(&resolving->left, 1);
	if (!adjacency || !ethernet || adjacency->ifindex != skb->ifindex)
		return;
	copy_macs(adjacency->macs, ethernet);
	adjacency->fresh_until = bpf_ktime_get_coarse_ns() + MAC_LIFETIME;
}
