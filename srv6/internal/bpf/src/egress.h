// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Choosing the queue of a packet that leaves a link.
#pragma once

#include "control.h"
#include "stray.h"
#include "stretch.h"

static __always_inline int classify(struct __sk_buff *skb)
{
	struct settings *settings;

	if (has_queue(skb)) {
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

// At the egress of a link that is stacked on other interfaces.
SEC("tc")
int nrp_stacked(struct __sk_buff *skb)
{
	int verdict;

	if (left_to_filter(skb)) // Only a socket can have set that.
		skb->priority = 0;
	verdict = classify(skb);
	if (has_queue(skb))
		leave_to_filter(skb);
	return verdict;
}

// The filter of that link's HTB.
SEC("tc")
int nrp_classifier(struct __sk_buff *skb)
{
	return take_class(skb);
}
