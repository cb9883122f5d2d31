// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Correcting the UDP checksum of a merged packet before it is segmented.
//
// That field must hold the sum of the pseudo-header. When Linux 6.1 merges a UDP
// tunnel such as VXLAN, it sums the inner addresses in place of the outer ones,
// and every frame would leave with a wrong checksum.
#pragma once

#include <linux/udp.h>

#include "packet.h"

// It writes only where the field is wrong, so it does nothing on later kernels.
__noinline int correct_udp_checksum(struct __sk_buff *skb)
{
	bool ipv4 = skb->protocol == bpf_htons(ETH_P_IP);
	__u32 udp_at = ipv4 ? IP_AT + sizeof(struct iphdr) : PAYLOAD_AT;
	__be32 addresses[8] = {};
	struct udphdr udp;
	__u8 ip[10];
	__u32 sum;

	if (!ipv4 && skb->protocol != bpf_htons(ETH_P_IPV6))
		return 0;
	if (bpf_skb_load_bytes(skb, IP_AT, ip, sizeof(ip)) || (ipv4 ? ip[0] != 0x45 || ip[9] != IPPROTO_UDP : ip[6] != IPPROTO_UDP))
		return 0;
	// With rx-gro-list the frames keep their own checksums, which are marked as verified.
	if (bpf_csum_level(skb, BPF_CSUM_LEVEL_QUERY) >= 0)
		return 0;
	if (bpf_skb_load_bytes(skb, udp_at, &udp, sizeof(udp)) || !udp.check || !udp.len)
		return 0;
	if (ipv4 ? bpf_skb_load_bytes(skb, IP_AT + 12, addresses, 8) : bpf_skb_load_bytes(skb, IP6_AT(saddr), addresses, 32))
		return 0;
	sum = bpf_csum_diff(NULL, 0, addresses, sizeof(addresses), udp.len + bpf_htons(IPPROTO_UDP));
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	if (udp.check != sum) {
		udp.check = sum;
		bpf_skb_store_bytes(skb, udp_at + offsetof(struct udphdr, check), &udp.check, sizeof(udp.check), 0);
	}
	return 0;
}
