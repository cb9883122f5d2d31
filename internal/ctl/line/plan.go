package line

import (
	"fmt"
	"slices"
	"sort"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/limits"
	"github.com/nrpd/nrpd/nrp"
)

// RoomError says that a line does not fit.
type RoomError struct {
	Wanted nrp.Rate
	// Most is the widest line that would. Hop is the narrowest link of its path.
	Most nrp.Rate
	Hop  Hop
}

func (e *RoomError) Error() string {
	most := fmt.Sprintf("the most that would fit is %s", e.Most)
	if e.Most < limits.MinRate {
		most = "no line would fit"
	}
	return fmt.Sprintf("no room for %s: the bottleneck is %s/%s, towards %s; %s", e.Wanted, e.Hop.Node, e.Hop.Link, e.Hop.Peer, most)
}

// planner chooses paths. It does no I/O.
type planner struct {
	*Request
	net   *network
	wires []wire
}

// plan returns the main path and the backup, if one is asked for, without SIDs.
func plan(net *network, declared [][2]inventory.Port, r *Request) ([][]Hop, error) {
	if err := r.checkAgainst(net); err != nil {
		return nil, err
	}
	p := planner{r, net, net.wires(declared)}
	found := p.fit(r.Bandwidth)
	if found == nil {
		// Legs are chosen one by one, so a search at a lower rate may find room after all.
		if found = p.widest(); found == nil {
			return nil, p.noPath()
		}
		hops := slices.Concat(found...)
		if len(r.ReturnSteer) > 0 {
			hops = append(hops, reversed(hops)...)
		}
		if err := net.bottleneck(hops, r.Bandwidth, 0); err != nil {
			return nil, err
		}
	}
	for _, hops := range found {
		if len(hops) > limits.MaxSegments {
			return nil, fmt.Errorf("the shortest path has %d hops, over the limit of %d", len(hops), limits.MaxSegments)
		}
	}
	return found, nil
}

// fit returns the paths for a rate, or nil.
func (p *planner) fit(rate nrp.Rate) [][]Hop {
	main, stops := []Hop(nil), p.stops()
	for i := range len(stops) - 1 {
		// A leg keeps off the nodes already passed, and those still to come.
		shunned := slices.Clone(stops[i+2:])
		for _, hop := range main {
			shunned = append(shunned, hop.Node)
		}
		leg := p.graph(rate, shunned, main).paths(stops[i], stops[i+1], 1)
		if leg == nil {
			return nil
		}
		main = append(main, leg[0]...)
	}
	if !p.Backup {
		return [][]Hop{main}
	}
	if backup := p.graph(rate, nil, main).paths(p.From, p.To, 1); backup != nil {
		return [][]Hop{main, backup[0]}
	}
	if len(p.Via) > 0 {
		return nil
	}
	// The shortest path can cut across both of the only two that are disjoint.
	return p.graph(rate, nil, nil).paths(p.From, p.To, 2)
}

// graph leaves out some nodes, and the wires that some hops use.
func (p *planner) graph(rate nrp.Rate, shunned []string, used []Hop) *graph {
	wires := slices.DeleteFunc(slices.Clone(p.wires), func(w wire) bool {
		return slices.ContainsFunc(w, func(e end) bool {
			return slices.ContainsFunc(used, func(hop Hop) bool { return hop.Node == e.node && hop.Link == e.link })
		})
	})
	allowed := func(e end) bool { return !p.avoids(e.node, e.link) && !slices.Contains(shunned, e.node) }
	// A port sends only if its node has a locator to take a SID from.
	sends := func(e end) bool { return allowed(e) && e.available >= rate && p.net.byName[e.node].locator.IsValid() }
	if len(p.ReturnSteer) > 0 {
		return newGraph(p.net.nodes, wires, sends, sends)
	}
	return newGraph(p.net.nodes, wires, sends, allowed)
}

// widest returns the paths of the widest line below the one wanted, or nil.
func (p *planner) widest() [][]Hop {
	var rates []nrp.Rate
	for _, w := range p.wires {
		for _, e := range w {
			if e.available < p.Bandwidth {
				rates = append(rates, e.available)
			}
		}
	}
	slices.Sort(rates)
	rates = slices.Compact(rates)
	tooWide := sort.Search(len(rates), func(i int) bool { return p.fit(rates[i]) == nil })
	if tooWide == 0 {
		return nil
	}
	return p.fit(rates[tooWide-1])
}

func (p *planner) noPath() error {
	what := "there is no path"
	if p.Backup {
		what = "there are no two link-disjoint paths"
	}
	err := fmt.Errorf("%s from %s to %s", what, p.From, p.To)
	if len(p.Via)+len(p.Avoid) > 0 {
		err = fmt.Errorf("%w within --via and --avoid", err)
	}
	for _, n := range p.net.nodes {
		if n.err == nil && !n.locator.IsValid() {
			return fmt.Errorf("%w; %s has no SRv6 locator in use", err, n.name)
		}
	}
	return fmt.Errorf("%w; a link counts if both ends are up, listed under links, and in one subnet or joined by the inventory", err)
}

// bottleneck returns a *RoomError unless each hop, where the line holds so much
// already, has room for the rate wanted.
func (net *network) bottleneck(hops []Hop, wanted, held nrp.Rate) error {
	narrowest := RoomError{Wanted: wanted, Most: wanted}
	for _, hop := range hops {
		if p := net.port(hop.Node, hop.Link); p != nil && p.available+held < narrowest.Most {
			narrowest.Most, narrowest.Hop = p.available+held, hop
		}
	}
	if narrowest.Most == wanted {
		return nil
	}
	return &narrowest
}
