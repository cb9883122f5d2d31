// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// Choosing the HTB class of a packet that leaves a link.
#pragma once

#include "control.h"
#include "stray.h"

static __always_inline int classify(struct __sk_buff *skb)
{
	struct settings *settings;

	if (skb->priority >> 16 == HTB_MAJOR) {
		__u32 ticket = skb->tc_index;

		if ((ticket & TICKET_MASK) == TICKET) {
			skb->tc_index = 0;
			// A route that lags behind a change sent it the wrong way.
			if ((ticket & ~TICKET_LEARN) != ticket_for(skb->ifindex))
				return TC_ACT_SHOT;
			if (ticket & TICKET_LEARN)
				learn_macs(skb);
			return TC_ACT_UNSPEC;
		}
		skb->priority = 0;
	}
	if (!skb->ingress_ifindex) {
		if (is_control(skb))
			set_class(skb, CLASS_CONTROL);
	} else if (marked_as_control(skb) && in_domain(skb->ingress_ifindex) && is_control(skb)) {
		set_class(skb, CLASS_TRANSIT_CONTROL);
	}
	settings = get_settings();
	if (settings && settings->seg6local && skb->protocol == bpf_htons(ETH_P_IPV6))
		return claim_stray(skb, settings);
	return TC_ACT_UNSPEC;
}
