// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Reading and editing an Ethernet frame. Offsets count from its start.
#pragma once

#include "count.h"

#define IP_AT ETH_HLEN
#define IP6_LEN 40
#define PAYLOAD_AT (IP_AT + IP6_LEN)
#define IP6_AT(field) (IP_AT + __builtin_offsetof(struct ipv6hdr, field))
#define AF_INET6 10

// How far into a frame headers are looked for, and how many of them.
#define MAX_OFFSET 0x3fff
#define MAX_EXTENSIONS 8
// The most bytes of other extension headers in front of an SRH that is removed.
#define MAX_BEFORE_SRH 512

#define ROUTING_SRH 4

// The first bytes of any extension header, as an SRH names them.
struct extension {
	__u8 next, len, type, left, last_entry, flags;
	__u16 tag;
};

// Gives the bytes at offset if they can be reached in place, which spares a
// helper call.
static __always_inline void *in_place(struct __sk_buff *skb, __u64 offset, const __u32 len)
{
	void *at, *end;

	// This keeps clang from reusing a pointer that the verifier has invalidated.
	asm volatile("%0 = *(u32 *)(%2 + %3)\n%1 = *(u32 *)(%2 + %4)"
		     : "=&r"(at), "=&r"(end)
		     : "r"(skb), "i"(__builtin_offsetof(struct __sk_buff, data)),
		       "i"(__builtin_offsetof(struct __sk_buff, data_end))
		     : "memory");
	if (!__builtin_constant_p(offset))
		asm volatile("%0 &= %1" : "+r"(offset) : "i"(MAX_OFFSET));
	at += offset;
	return at + len <= end ? at : NULL;
}

// Copies a value out of the frame; false if the frame is too short. The barrier
// keeps clang from merging reads of frame and stack, which the verifier forbids.
#define load(skb, offset, to)                                                 \
	({                                                                    \
		typeof(to) from_ = in_place(skb, offset, sizeof(*(to)));      \
		if (from_) {                                                  \
			__builtin_memcpy(to, from_, sizeof(*(to)));           \
			asm volatile("" ::: "memory");                        \
		}                                                             \
		from_ || !bpf_skb_load_bytes(skb, offset, to, sizeof(*(to))); \
	})

static __always_inline bool store_byte(struct __sk_buff *skb, __u32 offset, __u8 value)
{
	__u8 *at = in_place(skb, offset, 1);

	if (!at)
		return !bpf_skb_store_bytes(skb, offset, &value, 1, 0);
	*at = value;
	return true;
}

// Gives the IPv6 header in place, pulling it there if the driver did not.
static __always_inline struct ipv6hdr *ip6_header(struct __sk_buff *skb)
{
	struct ipv6hdr *ip = in_place(skb, IP_AT, IP6_LEN);

	if (ip || bpf_skb_pull_data(skb, PAYLOAD_AT))
		return ip;
	return in_place(skb, IP_AT, IP6_LEN);
}

// An address that clang may move eight bytes at a time.
struct halves {
	__u64 half[2];
};

// Takes the extension header at offset out of the chain (RFC 8986 §4.16.1.2).
// named_at is the Next Header field that names it. Gives its length, or 0.
__noinline int pop_extension(struct __sk_buff *skb, __u32 offset, __u32 named_at)
{
	struct extension header;
	struct ipv6hdr *ip;
	__u32 len;
	__u64 chunk;

	if (offset > PAYLOAD_AT + MAX_BEFORE_SRH || bpf_skb_load_bytes(skb, offset, &header, 8) ||
	    bpf_skb_store_bytes(skb, named_at, &header.next, 1, 0))
		return 0;
	len = (header.len + 1) * 8;
	// The kernel cuts only right after the IPv6 header, so the headers in
	// between first move over the one that goes.
	for (int i = 0; i < MAX_BEFORE_SRH / 8 && offset > PAYLOAD_AT; i++) {
		offset -= 8;
		if (bpf_skb_load_bytes(skb, offset, &chunk, 8) ||
		    bpf_skb_store_bytes(skb, offset + len, &chunk, 8, 0))
			return 0;
	}
	if (bpf_skb_adjust_room(skb, -len, BPF_ADJ_ROOM_NET, 0))
		return 0;
	ip = ip6_header(skb);
	if (!ip)
		return 0;
	ip->payload_len = bpf_htons(bpf_ntohs(ip->payload_len) - len);
	return len;
}

static __always_inline bool set_ether_type(struct __sk_buff *skb, __u16 type)
{
	struct ethhdr *ethernet = in_place(skb, 0, ETH_HLEN);

	if (ethernet)
		ethernet->h_proto = bpf_htons(type);
	return ethernet;
}

// Spreads the bits of a flow's fields over the whole result.
static __always_inline __u32 mix(__u64 value)
{
	value = (value ^ value >> 32) * 0x9e3779b97f4a7c15;
	return (value ^ value >> 29) * 0xbf58476d1ce4e5b9 >> 32;
}
