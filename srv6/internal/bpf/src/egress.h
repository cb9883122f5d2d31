// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Choosing the HTB class of a packet that leaves a link.
#pragma once

#include "control.h"
#include "stray.h"
#include "stretch.h"

static __always_inline int classify(struct __sk_buff *skb)
{
	struct settings *settings;

	if (skb->priority >> 16 == HTB_MAJOR) {
		__u32 ticket = skb->tc_index;

		if ((ticket & TICKET_MASK) == TICKET) {
			skb->tc_index = 0;
			// A route that lags behind a change sent it the wrong way.
			if ((ticket & ~TICKET_LEARN) != ticket_for(skb->ifindex))
				return drop(NO_SLOT, REASON_WRONG_LINK);
			if (ticket & TICKET_LEARN)
				learn_macs(skb);
			return TC_ACT_UNSPEC;
		}
		skb->priority = 0;
	}
	if (skb->gso_size) {
		if (skb->tc_index != STRETCHED) {
			correct_udp_checksum(skb);
			if (stretch(skb))
				return bpf_redirect(skb->ifindex, 0);
		} else if (!unstretch(skb)) {
			return drop(NO_SLOT, REASON_EDIT_FAILED);
		}
	}
	classify_control(skb);
	settings = get_settings();
	if (settings && settings->seg6local && skb->protocol == bpf_htons(ETH_P_IPV6))
		return claim_stray(skb, settings);
	return TC_ACT_UNSPEC;
}

// A VLAN or bond hands skb->priority on to its ports, whose qdiscs read the low
// four bits, and a VLAN's egress-qos-map all of it. A class's number would rank at
// random there. These two are in pfifo_fast's first band.
#define PRIORITY_PARTITION 6
#define PRIORITY_CONTROL 7

// With this in place of HTB_MAJOR, HTB finds no class and asks its filter. The class
// cannot travel in tc_index, which a later filter's verdict overwrites.
#define FILTER_MAJOR (HTB_MAJOR + 1)

// At the egress of a link that is stacked on other interfaces.
SEC("tc")
int nrp_stacked(struct __sk_buff *skb)
{
	int verdict;

	if (skb->priority >> 16 == FILTER_MAJOR) // only a socket can have set it
		skb->priority = 0;
	verdict = classify(skb);
	if (skb->priority >> 16 == HTB_MAJOR)
		skb->priority = FILTER_MAJOR << 16 | (skb->priority & 0xffff);
	return verdict;
}

// The filter of that link's HTB. It returns the class, or 0 for the default, which
// frees skb->priority for the ports.
SEC("tc")
int nrp_classifier(struct __sk_buff *skb)
{
	__u32 class = skb->priority & 0xffff;

	if (skb->priority >> 16 != FILTER_MAJOR)
		return 0;
	skb->priority = class < CLASS_CONTROL ? PRIORITY_PARTITION : PRIORITY_CONTROL;
	return HTB_MAJOR << 16 | class;
}
