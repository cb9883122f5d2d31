// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Having a short merged packet segmented before HTB charges for it.
//
// HTB charges padding and overhead once for a merged packet, so one of many tiny
// segments takes twice its charge on the wire. The tbf in front of a queue segments
// only what is longer than a frame, and goes by a length that the kernel notes
// before the egress hook. So a shorter packet is stretched, sent through the hook
// again, and given back its shape there. It then keeps the longer length on record.
#pragma once

#include "packet.h"

// The tc_index of a stretched packet. The room starts with its own length.
#define STRETCHED 0x6e52
// With this much more than the MTU, a packet is longer than the tbf lets through.
#define BEYOND_MTU 256
// The kernel adds or removes at most this much at a time.
#define MAX_STEP 0xfff
// These suffice for an MTU of 32,000. Linux loses a packet that had 32 KiB of room.
#define MAX_STEPS 4
#define KEEP_OFFLOADS (BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_NO_CSUM_RESET)

static __always_inline __u32 room_at(struct __sk_buff *skb)
{
	return IP_AT + (skb->protocol == bpf_htons(ETH_P_IP) ? sizeof(struct iphdr) : IP6_LEN);
}

// Adds room (sign 1) or removes it (sign -1), and gives how much it could.
static __always_inline __u32 resize(struct __sk_buff *skb, __u32 room, const int sign)
{
	__u32 before = skb->len;

	for (int i = 0; i < MAX_STEPS && room; i++) {
		__u32 step = room < MAX_STEP ? room : MAX_STEP;

		if (bpf_skb_adjust_room(skb, sign * step, BPF_ADJ_ROOM_NET, KEEP_OFFLOADS))
			break;
		room -= step;
	}
	return sign * (skb->len - before);
}

// Stretches a merged packet that the tbf would let through, and says whether it did.
__noinline int stretch(struct __sk_buff *skb)
{
	__u32 mtu = 0, room, segments = skb->gso_segs > 2 ? skb->gso_segs : 2;

	// wire_len has the headers of every segment. With one, there is nothing to cut.
	if (skb->wire_len <= skb->len || bpf_check_mtu(skb, 0, &mtu, 0, 0) < 0 || skb->wire_len > mtu + BEYOND_MTU)
		return false;
	// The room counts as a header, so once for each segment.
	room = (mtu + BEYOND_MTU - skb->wire_len) / segments + sizeof(room);
	if (room > MAX_STEPS * MAX_STEP)
		return false;
	room = resize(skb, room, 1);
	if (!room)
		return false;
	bpf_skb_store_bytes(skb, room_at(skb), &room, sizeof(room), 0);
	skb->tc_index = STRETCHED;
	return true;
}

// Undoes stretch. It fails only when the kernel is out of memory.
__noinline int unstretch(struct __sk_buff *skb)
{
	__u32 room;

	skb->tc_index = 0;
	return !bpf_skb_load_bytes(skb, room_at(skb), &room, sizeof(room)) && resize(skb, room, -1) == room;
}
