package srv6

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/srv6/internal/hostcfg"
)

// auditRest is how many times as long as an audit took the next one waits.
const auditRest = 50

// auditHost keeps the warnings about the host's settings current. It polls, since
// few of them have events, and holds no lock meanwhile.
func (p *Plane) auditHost(ctx context.Context) {
	var shown []string
	for {
		began, use := time.Now(), p.hostUse()
		var warnings []string
		err := p.namespace.Do(func() (err error) {
			warnings, err = p.auditor.Audit(use)
			return err
		})
		slices.Sort(warnings)
		if err != nil {
			p.log.Debug("the host's settings could not be read", "error", err)
		}
		if !slices.Equal(warnings, shown) {
			shown = warnings
			p.step(func() { p.hostWarnings = warnings })
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(max(tick, auditRest*time.Since(began))):
		}
	}
}

func (p *Plane) hostUse() hostcfg.Use {
	p.mu.Lock()
	defer p.mu.Unlock()
	use := hostcfg.Use{SteersIPv4: p.tally.ipv4Prefixes > 0, Locator: p.locator.Prefix, Routes: p.routedPrefixes}
	for index := range p.coveringPorts() {
		use.Covering = append(use.Covering, hostcfg.Interface{Name: p.ports[index].Name, Index: index})
	}
	for _, l := range p.links {
		if l.port != nil {
			use.Interfaces = append(use.Interfaces, hostcfg.Interface{Name: l.name, Index: l.port.Index, Link: true, Egress: len(l.partitions) > 0})
		}
	}
	for _, index := range []int{p.device, p.segmenter} {
		if port := p.ports[index]; port != nil {
			use.Interfaces = append(use.Interfaces, hostcfg.Interface{Name: port.Name, Index: index, Egress: true})
		}
	}
	return use
}

func (p *Plane) routedPrefixes() (sids, steered []netip.Prefix) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for addr := range p.heldSIDs {
		sids = append(sids, host(addr))
	}
	return sids, slices.Collect(maps.Keys(p.heldPrefixes))
}
