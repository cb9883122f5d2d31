// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Counting packets, and every drop with its reason.
#pragma once

#include "maps.h"

// The slot of a packet that belongs to no SID or policy.
#define NO_SLOT 0xffffffff

// Counts a packet, with its octets from the IP header on.
static __always_inline void count(__u32 slot, __u32 octets)
{
	struct counters *counters = bpf_map_lookup_elem(&nrp_counters, &slot);

	if (!counters)
		return;
	__sync_fetch_and_add(&counters->packets, 1);
	__sync_fetch_and_add(&counters->octets, octets);
}

// The node's count of a reason is kept even when nrp_drops is full.
__noinline int count_drop(__u32 slot, __u32 reason)
{
	struct counters *counters = bpf_map_lookup_elem(&nrp_counters, &slot);
	__u64 *total = bpf_map_lookup_elem(&nrp_reasons, &reason);
	struct drop_key key = { slot, reason };
	__u64 none = 0;

	if (total)
		__sync_fetch_and_add(total, 1);
	if (!counters)
		return 0;
	total = bpf_map_lookup_elem(&nrp_drops, &key);
	if (!total) {
		bpf_map_update_elem(&nrp_drops, &key, &none, BPF_NOEXIST);
		total = bpf_map_lookup_elem(&nrp_drops, &key);
	}
	if (total)
		__sync_fetch_and_add(total, 1);
	__sync_fetch_and_add(&counters->dropped, 1);
	return 0;
}

// The only way in which a program discards a packet that it was to forward.
static __always_inline int drop(__u32 slot, enum reason reason)
{
	count_drop(slot, reason);
	return TC_ACT_SHOT;
}
