// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// What the programs share with the daemon. The next release adopts these maps
// by name. So a map whose layout changes needs a new name, and an entry in
// migrate.go that fills it from the old one.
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
	__u32 segmenter;     // ifindex of nrpd1
	__u8 fast_path;
	__u8 seg6local; // some SID has a seg6local route
	__u8 pad[6];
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

// The numbers are in the maps, so they never change.
enum reason {
	REASON_NOT_FROM_LINK = 0,
	REASON_MALFORMED = 1,
	REASON_INVALID_ADDRESS = 2,
	REASON_HOP_LIMIT = 3,
	REASON_TOO_BIG = 4,
	REASON_ROUTING_HEADER = 5,
	REASON_UPPER_LAYER = 6,
	REASON_NO_ADJACENCY = 7,
	REASON_CONGESTION = 8,
	REASON_UNANSWERED_ECHO = 9,
	REASON_EDIT_FAILED = 10,
	REASON_POLICY_DOWN = 11,
	REASON_STEERING_LOOP = 12,
	REASON_NO_ROUTE = 13,
	REASON_UNCLAIMED = 14,
	REASON_WRONG_LINK = 15,
	REASON_NOT_SEGMENTED = 16,
	// The kernel drops these, and the daemon does the counting.
	REASON_BACKLOG_FULL = 17,
	REASON_NEIGHBOR_UNRESOLVED = 18,
	REASON_COUNT,
};

struct drop_key {
	__u32 slot, reason;
};

// How many packets have gone into the neighbor table, and come out of it.
struct resolving {
	__u64 entered, left;
};

// The serial numbers of the last packets that one CPU has sent to the segmenter,
// and has had back from it.
struct in_flight {
	__u32 sent, returned;
	__u64 destinations; // a bit for each hash of those in between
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

MAP(nrp_settings2, ARRAY, __u32, struct settings, 1, 0);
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
// Drops by reason: those of the whole node, and those of each slot.
MAP(nrp_reasons, ARRAY, __u32, __u64, 64, 0);
MAP(nrp_drops, HASH, struct drop_key, __u64, 1 << 18, BPF_F_NO_PREALLOC);
MAP(nrp_resolving, ARRAY, __u32, struct resolving, 1, 0);
MAP(nrp_in_flight, PERCPU_ARRAY, __u32, struct in_flight, 4, 0);
// Packets that HTB did not count under release 0.1. No program adds to it, but
// without it a class's counter would go backwards.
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
const enum reason *unused_reason __attribute__((unused));
const enum sid_flag *unused_sid_flag __attribute__((unused));
const enum interface_flag *unused_interface_flag __attribute__((unused));

static __always_inline struct settings *get_settings(void)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(&nrp_settings2, &zero);
}

// Whether a packet that came in on ifindex may use SIDs (RFC 8754 §5.1). Index 0
// is this node's own traffic, and what comes in on nrpd0 is its headend's.
static __always_inline bool in_domain(__u32 ifindex)
{
	struct settings *settings;
	__u32 *flags;

	if (!ifindex)
		return true;
	flags = bpf_map_lookup_elem(&nrp_interfaces, &ifindex);
	if (flags && *flags & INTERFACE_LINK)
		return true;
	settings = get_settings();
	return settings && settings->device == ifindex;
}
