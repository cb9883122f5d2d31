package rtnl

import "github.com/mdlayher/netlink"

// From linux/pkt_cls.h and linux/tc_act.
const (
	actionKind    = 1
	actionOptions = 2

	gactParameters   = 2
	mirredParameters = 2
	policeParameters = 1
	policeResult     = 5

	verdictContinue = -1
	verdictDrop     = 2
)

// actionsOf has the attribute that holds each classifier's actions.
var actionsOf = map[string]uint16{"basic": 3, "bpf": 1, "flower": 3, "fw": 4, "matchall": 2, "u32": 7}

// mayAccept reports whether a filter may end a packet's classification without
// dropping it. Any verdict but `continue` ends it, and having no action does too.
func mayAccept(kind string, options []byte) bool {
	var last []byte
	// Options that cannot be parsed give no verdict, so they count as accepting.
	_ = walk(options, 0, func(d *netlink.AttributeDecoder) {
		if attribute, known := actionsOf[kind]; known && d.Type() == attribute {
			walkNested(d, func(d *netlink.AttributeDecoder) { last = d.Bytes() })
		}
	})
	verdicts := verdictsOf(last)
	for _, verdict := range verdicts {
		if verdict != verdictContinue && verdict != verdictDrop {
			return true
		}
	}
	return len(verdicts) == 0
}

// verdictsOf lists the verdicts that an action can give, or none if it is unknown.
func verdictsOf(action []byte) (verdicts []int32) {
	var kind string
	options := map[uint16][]byte{}
	_ = walk(action, 0, func(d *netlink.AttributeDecoder) {
		switch d.Type() {
		case actionKind:
			kind = d.String()
		case actionOptions:
			walkNested(d, func(d *netlink.AttributeDecoder) { options[d.Type()] = d.Bytes() })
		}
	})
	// A verdict that is left out is zero, which is `pass`.
	at := func(attribute uint16, offset int) int32 {
		if b := options[attribute]; len(b) >= offset+4 {
			return int32(native.Uint32(b[offset:]))
		}
		return 0
	}
	switch kind {
	case "gact":
		return []int32{at(gactParameters, 8)}
	case "mirred":
		return []int32{at(mirredParameters, 8)}
	case "police":
		return []int32{at(policeParameters, 4), at(policeResult, 0)}
	}
	return nil
}
