// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
// How a packet's queue tag reaches the link's HTB. The tag is the class's minor number.
#pragma once

#include "maps.h"

// HTB takes the class from skb->priority.
static __always_inline void set_queue(struct __sk_buff *skb, __u16 tag)
{
	skb->priority = HTB_MAJOR << 16 | tag;
}

static __always_inline bool has_queue(struct __sk_buff *skb)
{
	return skb->priority >> 16 == HTB_MAJOR;
}

// A VLAN or bond hands skb->priority on to its ports, whose qdiscs read the low
// four bits, and a VLAN's egress-qos-map all of it. A class's number would rank at
// random there. These two are in pfifo_fast's first band.
#define PRIORITY_PARTITION 6
#define PRIORITY_CONTROL 7

// With this in place of HTB_MAJOR, HTB finds no class and asks its filter. The class
// cannot travel in tc_index, which a later filter's verdict overwrites.
#define FILTER_MAJOR (HTB_MAJOR + 1)

static __always_inline bool left_to_filter(struct __sk_buff *skb)
{
	return skb->priority >> 16 == FILTER_MAJOR;
}

static __always_inline void leave_to_filter(struct __sk_buff *skb)
{
	skb->priority = FILTER_MAJOR << 16 | (skb->priority & 0xffff);
}

// Gives the class, or 0 for the default one, and frees skb->priority for the ports.
static __always_inline int take_class(struct __sk_buff *skb)
{
	__u32 class = skb->priority & 0xffff;

	if (!left_to_filter(skb))
		return 0;
	skb->priority = class < CLASS_CONTROL ? PRIORITY_PARTITION : PRIORITY_CONTROL;
	return HTB_MAJOR << 16 | class;
}
