package srv6

import (
	"cmp"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/rtnl"
)

// work is the entries to be looked at.
type work struct {
	ports       set[int]
	links       set[string]
	adjacencies set[*adjacency]
	sids        set[netip.Addr]
	policies    set[PolicyKey]
	prefixes    set[netip.Prefix]
}

func (w *work) merge(other work) {
	w.ports.merge(other.ports)
	w.links.merge(other.links)
	w.adjacencies.merge(other.adjacencies)
	w.sids.merge(other.sids)
	w.policies.merge(other.policies)
	w.prefixes.merge(other.prefixes)
}

// round is what one pass or check remembers of its own.
type round struct {
	routes *rtnl.Table
	qdiscs map[int][]rtnl.Qdisc
	// interfaces are those that another owner's route may lead to.
	interfaces []int
	// fault is the first error of the kernel's. Waiting for the world is none.
	fault error
}

func (p *Plane) beginRound() { p.round = round{routes: p.conn.Table()} }

// faulted notes an error of the kernel's, and returns it.
func (p *Plane) faulted(what fmt.Stringer, err error) error {
	if err != nil && p.round.fault == nil {
		p.round.fault = fmt.Errorf("%s: %w", what, err)
	}
	return err
}

// pass brings the kernel into line for all that is due. It builds from the
// queues upwards and takes down the other way, so that no packet is ever sent
// to something that is not there.
func (p *Plane) pass() error {
	p.beginRound()
	defer p.endRound()
	p.reroute()
	before := p.baseErr
	if p.baseErr = p.syncBase(); message(p.baseErr) != message(before) {
		p.announceAll()
		p.news.rerouted = true
	}
	if p.baseErr != nil {
		return p.baseErr
	}

	ports := p.due.ports.take()
	for index := range ports {
		p.syncPort(index)
	}
	for name := range p.due.links.take() {
		if port := p.syncLink(name); port != nil {
			ports.add(port.Index)
		}
	}
	adjacencies := p.due.adjacencies.take()
	for a := range adjacencies {
		p.syncAdjacency(a)
	}
	p.syncSIDs(p.due.sids.take())
	p.syncPolicies()

	for a := range adjacencies {
		p.trimAdjacency(a)
	}
	for index := range ports {
		p.trimPort(index)
	}
	return cmp.Or(p.round.fault, p.trimBase())
}

func (p *Plane) endRound() {
	p.round = round{}
	p.foreign.endRound()
	p.settleState()
	if p.resolver.outdated {
		p.workWaits.Raise()
	}
	if len(p.news.entries) > 0 || p.news.rerouted {
		p.newsWaits.Raise()
	}
}

// mend is a pass whose faults have no caller to go to. They are tried again at
// each tick, and shown in the entries' state.
func (p *Plane) mend() {
	err := cmp.Or(p.allocator.save(), p.pass())
	if err != nil && err.Error() != p.lastFault {
		p.log.Error("the data plane is not as configured", "error", err)
	}
	p.lastFault = message(err)
	p.saveLedger()
}

// repaired counts and logs something that the world did and the plane mends.
func (p *Plane) repaired(what string, args ...any) {
	const logged = 20
	p.news.repairs++
	// Losing the device loses every route at once.
	if p.news.repairs-p.state.Repairs <= logged {
		p.log.Info(what, args...)
	}
}

func message(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func statusOf(err error) Status { return Status{Installed: err == nil, LastError: message(err)} }
