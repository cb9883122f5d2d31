// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Cutting a merged packet (GRO or GSO) into frames before it is edited.
//
// The kernel can describe only one tunnel to its offloads, keeps that mark after
// a decapsulation, and charges a merged packet too little in HTB. So no program
// edits one. It is sent out of nrpd1, which has no offloads: the kernel segments
// it there and finishes its checksums, and the frames arrive at nrpd0's ingress.
#pragma once

#include "checksum.h"
#include "packet.h"

// Where the packet is on its way through the node.
enum way {
	WAY_FAST,    // at ingress, to be forwarded from there
	WAY_ROUTED,  // at ingress, to be checked and left to the SID's route
	WAY_DEVICE,  // on nrpd0: the kernel has seen to the hop limit
	WAY_LEAVING, // at egress: the kernel's End.X has edited it
};

// The frames are known by skb->tc_index, which no socket can set. It holds this
// mark, the way and a serial number.
#define SEGMENTED 0xc000
#define SEGMENTED_MASK 0xe000
#define WAY_SHIFT 11
#define MAX_SERIAL 0x7ff

// A function gives this verdict for a packet that must pass the segmenter first.
#define NEEDS_SEGMENTER TC_ACT_PIPE

static __always_inline struct in_flight *get_in_flight(enum way way)
{
	__u32 key = way;

	return bpf_map_lookup_elem(&nrp_in_flight, &key);
}

// Gives one of 64 bits, which is the same for all of a packet's frames.
__noinline __u64 destination_bit(struct __sk_buff *skb)
{
	bool ipv4 = skb->protocol == bpf_htons(ETH_P_IP);
	__u32 words[4] = {};

	if (ipv4)
		bpf_skb_load_bytes(skb, IP_AT + 16, words, 4);
	else
		bpf_skb_load_bytes(skb, IP6_AT(daddr), words, 16);
	return 1ULL << (mix(words[0] ^ words[1] ^ words[2] ^ words[3]) >> 26);
}

// The frames wait in the CPU's backlog. Until they are all back, ordinary packets
// for their destinations follow them there, or they would overtake their flow.
// Other lines' packets stay out, so that a full backlog does not drop them.
static __always_inline bool must_segment(struct __sk_buff *skb, enum way way)
{
	struct in_flight *in_flight = get_in_flight(way);

	if (skb->gso_size)
		return true;
	return in_flight && in_flight->sent != in_flight->returned && in_flight->destinations & destination_bit(skb);
}

static __always_inline int segment(struct __sk_buff *skb, const struct settings *settings, enum way way)
{
	struct in_flight *in_flight = get_in_flight(way);
	__u32 serial = 0;

	if (in_flight) {
		if (in_flight->sent == in_flight->returned)
			in_flight->destinations = 0;
		in_flight->destinations |= destination_bit(skb);
		in_flight->sent = in_flight->sent >= MAX_SERIAL ? 1 : in_flight->sent + 1;
		// A merged packet has none, as its first frame would stand for all.
		if (!skb->gso_size)
			serial = in_flight->sent;
	}
	if (skb->gso_size)
		correct_udp_checksum(skb);
	skb->tc_index = SEGMENTED | way << WAY_SHIFT | serial;
	return bpf_redirect(settings->segmenter, 0);
}

// Segments a packet whose frames need one more word of context. The flow hash
// is the one field that the kernel copies to each and can work out again.
static __always_inline int segment_with(struct __sk_buff *skb, const struct settings *settings, enum way way, __u32 word)
{
	bpf_set_hash(skb, word);
	return segment(skb, settings, way);
}

static __always_inline __u32 take_word(struct __sk_buff *skb)
{
	__u32 word = skb->hash;

	bpf_set_hash_invalid(skb);
	return word;
}

static __always_inline bool from_segmenter(struct __sk_buff *skb)
{
	return (skb->tc_index & SEGMENTED_MASK) == SEGMENTED;
}

static __always_inline enum way way_of(struct __sk_buff *skb)
{
	return (skb->tc_index & ~SEGMENTED_MASK) >> WAY_SHIFT & 3;
}

// Notes that a frame is back from the segmenter.
static __always_inline void returned(struct __sk_buff *skb)
{
	struct in_flight *in_flight = get_in_flight(way_of(skb));

	if (in_flight)
		in_flight->returned = skb->tc_index & MAX_SERIAL;
	skb->tc_index = 0;
}
