package prober

import (
	"fmt"
	"strings"

	"github.com/nrpd/nrpd/lspping/echo"
)

// name names the node that gave r. The zero Result stands for this node.
func name(r Result) string {
	switch {
	case r.Hop > 0 && r.From.IsValid():
		return fmt.Sprintf("hop %d (%v)", r.Hop, r.From)
	case r.Hop > 0:
		return fmt.Sprintf("hop %d", r.Hop)
	case r.From.IsValid():
		return r.From.String()
	}
	return "this node"
}

// wireLabels returns the labels that a packet has on the mapping's link.
func wireLabels(m echo.Mapping) (labels []string) {
	for _, l := range m.Labels {
		if l.Label != echo.ImplicitNull {
			labels = append(labels, l.Label.String())
		}
	}
	return labels
}

// describeForwarding describes how the previous hop forwards the packet to the hop of r.
func describeForwarding(r, before Result) string {
	labels := "no label"
	if list := wireLabels(r.via); len(list) > 0 {
		labels = "label " + strings.Join(list, "/")
	}
	return fmt.Sprintf("%s sends %s to %v", name(before), labels, r.via.Router)
}

func describeFault(r, before Result) string {
	text := fmt.Sprintf("%s answers code %d, %v", name(r), r.Code, r.Code)
	if r.Subcode > 1 {
		text += fmt.Sprintf(" at stack depth %d", r.Subcode)
	}
	switch {
	case r.Code.Forwards():
		return text + ": the TTL ran out before the egress"
	case r.via.Router.IsValid() && before.Hop == r.Hop-1:
		return text + ": " + describeForwarding(r, before)
	}
	return text
}

func tooBig(r Result) bool {
	return r.via.MTU != 0 && r.Size+4*len(wireLabels(r.via)) > int(r.via.MTU)
}

func describeMTU(r, before Result) string {
	return fmt.Sprintf("%s has an MTU of %d towards %v, too small for the request's %d bytes with labels",
		name(before), r.via.MTU, r.via.Router, r.Size+4*len(wireLabels(r.via)))
}

func describeTimeout(first, before Result) string {
	text := fmt.Sprintf("no reply from hop %d on", first.Hop)
	if first.via.Router.IsValid() {
		text += ": " + describeForwarding(first, before)
	}
	return text + "; the LSP breaks there, or the nodes beyond do not answer this source"
}
