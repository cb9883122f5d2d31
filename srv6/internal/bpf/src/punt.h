// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Handing a packet to the daemon, which answers it with ICMP. A reply built in
// place would keep the packet's pending checksum offload, and be corrupted.
#pragma once

#include "packet.h"

enum { TOO_BIG = 2, TIME_EXCEEDED = 3, PARAMETER_PROBLEM = 4, ECHO_REQUEST = 128 };

// The most of a packet that an error quotes (RFC 4443 §2.4 c).
#define MAX_QUOTE 1232
#define ICMP_BURST 50

struct answer {
	struct halves sid;
	__u32 from; // offset of the IP header to answer
	__u32 parameter;
	__u8 type, code;
};

// A token bucket (RFC 4443 §2.4 f). Pings have their own, so that they cannot
// starve Packet Too Big. Racing CPUs can each let one more message through.
static __always_inline bool icmp_allowed(__u32 bucket)
{
	__u64 *due = bpf_map_lookup_elem(&nrp_icmp_due, &bucket);
	struct settings *settings = get_settings();
	__u64 now = bpf_ktime_get_ns(), next;

	if (!due || !settings || !settings->icmp_interval)
		return false;
	next = *due > now ? *due : now;
	if (next - now >= ICMP_BURST * settings->icmp_interval)
		return false;
	*due = next + settings->icmp_interval;
	return true;
}

// Reports whether the packet went to the daemon.
__noinline int punt_to_daemon(struct __sk_buff *skb, const struct answer *answer)
{
	struct punt *record;
	__u64 len;

	if (!answer || !icmp_allowed(answer->type == ECHO_REQUEST))
		return false;
	len = skb->len - answer->from;
	if (answer->type != ECHO_REQUEST && len > MAX_QUOTE)
		len = MAX_QUOTE;
	// The verifier learns that a length is not zero only from a sum.
	len -= 1;
	barrier_var(len);
	if (len >= MAX_PUNT)
		return false;
	barrier_var(len);
	len += 1;
	record = bpf_ringbuf_reserve(&nrp_punts, sizeof(*record), 0);
	if (!record)
		return false;
	if (bpf_skb_load_bytes(skb, answer->from, record->packet, len)) {
		bpf_ringbuf_discard(record, 0);
		return false;
	}
	*(struct halves *)record->sid = answer->sid;
	record->parameter = answer->parameter;
	record->len = len;
	record->type = answer->type;
	record->code = answer->code;
	bpf_ringbuf_submit(record, 0);
	return true;
}
