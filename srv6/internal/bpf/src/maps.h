// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// What the programs share with the daemon. The next release adopts these maps
// by name, so a map whose layout changes must change its name too.
#pragma once

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define MAX_HOPS 8
#define MAX_LISTS 16
#define MAX_SRH (8 + 64 * 16)
#define MAX_PUNT 9728

// The constants that Go needs are enums, which bpf2go exports.
enum class_id {
	HTB_MAJOR = 0x4e52,
	CLASS_CONTROL = 0x4e01,
	CLASS_TRANSIT_CONTROL = 0x4e02,
	CLASS_BEST_EFFORT = 0x4e03,
	CLASS_SESSIONS = 0x4e04,
	CLASS_TRANSIT_SESSIONS = 0x4e05,
	CLASS_RESOLUTION = 0x4e06,
	CLASS_REPLIES = 0x4e07,
};

enum sid_flag { SID_PSP = 1, SID_USP = 2, SID_USD = 4, SID_SEG6LOCAL = 8 };

enum interface_flag { INTERFACE_LINK = 1, INTERFACE_OWN_CLSACT = 2 };

struct settings {
	// All SIDs agree with sid_base in the bits of sid_mask, so most other
	// packets need no look-up. Both are the first half of an address.
	__u64 sid_base, sid_mask;
	__u64 icmp_interval; // ns between messages; 0 sends none
	__u32 device;	     // ifindex of nrpd0
	__u8 fast_path;
	__u8 seg6local; // some SID has a seg6local route
	__u8 pad[2];
};

struct hop {
	__u16 adjacency;
	__u16 class;
};

struct sid {
	__u32 slot;
	__u8 flags;
	__u8 hop_count;
	__u8 pad[2];
	struct hop hops[MAX_HOPS];
};

// What becomes of one packet at a SID, in a word that is read at once.
union action {
	struct {
		struct hop hop;
		__u32 slot : 24, flags : 7, has_hop : 1;
	};
	__u64 word;
};

// A second copy of a SID with one hop; see lookup.h.
struct shortcut {
	__u8 address[16];
	__u64 action;
};

struct adjacency {
	__u32 ifindex;
	__u32 mtu;
	__u64 fresh_until; // of macs, on the coarse clock
	__u8 macs[2 * ETH_ALEN];
	__u8 next_hop[16];
	__u8 pad[4];
};

struct counters {
	__u64 packets, octets, dropped;
};

struct prefix {
	__u32 bits; // version's 32 included
	__u32 version;
	__u8 address[16];
};

struct policy {
	// The policy's key, by which the next daemon knows the slot.
	__u32 color;
	__u8 endpoint[16];
	__u8 endpoint_version;
	__u8 list_count;
	__u8 pad[2];
	__u32 bounds[MAX_LISTS]; // list i takes the hashes up to bounds[i]
};

struct list_key {
	__u32 slot, index;
};

struct list {
	__u8 source[16];
	__u8 first[16];
	__u32 srh_len;
	__u8 srh[MAX_SRH];
};

struct class_key {
	__u32 ifindex, nrp;
};

struct queue_key {
	__u32 ifindex, class;
};

// A packet that the daemon is to answer with ICMP.
struct punt {
	__u8 sid[16];
	__u32 parameter; // MTU, pointer, or the offset of an echo request
	__u16 len;
	__u8 type, code; // as in ICMPv6, for an IPv4 packet too
	__u8 packet[MAX_PUNT];
};

#define MAP(name, kind, key_type, value_type, size, flags) \
	struct {                                           \
		__uint(type, BPF_MAP_TYPE_##kind);         \
		__type(key, key_type);                     \
		__type(value, value_type);                 \
		__uint(max_entries, size);                 \
		__uint(map_flags, flags);                  \
	} name SEC(".maps")

struct address {
	__u8 bytes[16];
};

MAP(nrp_settings, ARRAY, __u32, struct settings, 1, 0);
MAP(nrp_interfaces, HASH, __u32, __u32, 1 << 16, BPF_F_NO_PREALLOC);
MAP(nrp_sids, HASH, struct address, struct sid, 1 << 18, BPF_F_NO_PREALLOC);
MAP(nrp_shortcuts, ARRAY, __u32, struct shortcut, 1 << 16, 0);
MAP(nrp_adjacencies, ARRAY, __u32, struct adjacency, 1 << 15, 0);
MAP(nrp_counters, ARRAY, __u32, struct counters, 3 << 17, 0);
MAP(nrp_steered, LPM_TRIE, struct prefix, __u32, 1 << 21, BPF_F_NO_PREALLOC);
MAP(nrp_policies, HASH, __u32, struct policy, 1 << 17, BPF_F_NO_PREALLOC);
MAP(nrp_lists, HASH, struct list_key, struct list, 1 << 17, BPF_F_NO_PREALLOC);
// When the next error (0) and echo reply (1) are due.
MAP(nrp_icmp_due, ARRAY, __u32, __u64, 2, 0);
// Segments that each class was given and did not count; see count_segments.
MAP(nrp_segments, HASH, struct queue_key, __u64, 1 << 16, BPF_F_NO_PREALLOC);
// For the next daemon only: partitions whose class is not the usual one.
MAP(nrp_classes, HASH, struct class_key, __u16, 1 << 16, BPF_F_NO_PREALLOC);

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 1 << 20);
} nrp_punts SEC(".maps");

// Puts the types that no map names into the object, for bpf2go.
const struct punt *unused_punt __attribute__((unused));
const enum class_id *unused_class_id __attribute__((unused));
const enum sid_flag *unused_sid_flag __attribute__((unused));
const enum interface_flag *unused_interface_flag __attribute__((unused));

static __always_inline struct settings *get_settings(void)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(&nrp_settings, &zero);
}

// Whether a packet that came in on ifindex may use SIDs (RFC 8754 §5.1).
// Index 0 is this node's own traffic.
static __always_inline bool in_domain(__u32 ifindex)
{
	__u32 *flags;

	if (!ifindex)
		return true;
	flags = bpf_map_lookup_elem(&nrp_interfaces, &ifindex);
	return flags && *flags & INTERFACE_LINK;
}

// How many packets an offloaded one of so many octets will be on the wire.
static __always_inline __u32 segments(struct __sk_buff *skb, __u32 octets, __u32 headers)
{
	__u32 size = skb->gso_size;

	return size && octets > headers ? (octets - headers + size - 1) / size : 1;
}

// Counts a packet from its IP header on; an offloaded one as its segments.
static __always_inline void count(struct __sk_buff *skb, __u32 slot, __u32 octets, __u32 headers)
{
	struct counters *counters = bpf_map_lookup_elem(&nrp_counters, &slot);
	__u32 packets = segments(skb, octets, headers);

	if (!counters)
		return;
	__sync_fetch_and_add(&counters->packets, packets);
	__sync_fetch_and_add(&counters->octets, octets + (packets - 1) * headers);
}

static __always_inline int drop(__u32 slot)
{
	struct counters *counters = bpf_map_lookup_elem(&nrp_counters, &slot);

	if (counters)
		__sync_fetch_and_add(&counters->dropped, 1);
	return TC_ACT_SHOT;
}
