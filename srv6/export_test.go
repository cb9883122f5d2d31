//go:build kernel

package srv6

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
)

// Describe reads the eBPF maps, with names in place of slots and indexes.
func (p *Plane) Describe() (lines []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.programs == nil {
		return nil
	}
	say := func(values ...any) { lines = append(lines, fmt.Sprintln(values...)) }
	interfaces, err := p.programs.Interfaces()
	for index, i := range interfaces {
		say("interface", p.ports[index].Name, i)
	}
	policies := map[bpf.Slot]uint32{}
	say(errors.Join(err,
		p.programs.SIDs(func(addr netip.Addr, s bpf.SID) {
			say("SID", addr, s.PSP, s.USP, s.USD, s.Seg6Local)
			for i, hop := range s.Hops[:s.HopCount] {
				a, err := p.programs.Adjacency(hop.Adjacency)
				say("hop", addr, i, p.ports[a.Interface].Name, a.NextHop, a.MTU, hop.Class, err)
			}
		}),
		p.programs.Policies(func(slot bpf.Slot, color uint32, endpoint netip.Addr) {
			policies[slot] = color
			say("policy", color, endpoint, p.heldPolicies[PolicyKey{color, endpoint}].written)
		}),
		p.programs.Steered(func(prefix netip.Prefix, slot bpf.Slot) { say("prefix", prefix, policies[slot]) }),
	))
	slices.Sort(lines)
	return lines
}
