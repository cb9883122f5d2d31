//go:build kernel

package srv6

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/headend"
)

// AgeMTUs does to the learned MTUs what the tick will do after some time.
func (p *Plane) AgeMTUs(after time.Duration) {
	p.step(func() { p.parts.relay.send(p.parts.headend.AgeMTUs(time.Now().Add(after))...) })
}

// Describe reads the eBPF maps, with names in place of slots and indexes.
func (p *Plane) Describe() (lines []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.parts.programs.Loaded() {
		return nil
	}
	say := func(values ...any) { lines = append(lines, fmt.Sprintln(values...)) }
	name := func(index int) string {
		iface, _ := p.parts.netdev.ByIndex(index)
		return iface.Name
	}
	interfaces, err := p.parts.programs.Interfaces()
	for index, i := range interfaces {
		say("interface", name(index), i)
	}
	policies := map[bpf.Slot]uint32{}
	say(errors.Join(err,
		p.parts.programs.SIDs(func(addr netip.Addr, s bpf.SID) {
			say("SID", addr, s.PSP, s.USP, s.USD, s.Seg6Local)
			for i, hop := range s.Hops[:s.HopCount] {
				a, err := p.parts.programs.Adjacency(hop.Adjacency)
				say("hop", addr, i, name(a.Interface), a.NextHop, a.MTU, hop.Queue, err)
			}
		}),
		p.parts.programs.Policies(func(slot bpf.Slot, color uint32, endpoint netip.Addr) {
			policies[slot] = color
			say("policy", color, endpoint, p.parts.headend.Written(headend.Key{Color: color, Endpoint: endpoint}))
		}),
		p.parts.programs.Steered(func(prefix netip.Prefix, slot bpf.Slot) { say("prefix", prefix, policies[slot]) }),
	))
	slices.Sort(lines)
	return lines
}
