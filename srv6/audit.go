package srv6

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/srv6/internal/hostcfg"
	"github.com/nrpd/nrpd/srv6/internal/netdev"
)

// auditRest makes each wait this many times as long as the last audit took.
const auditRest = 50

// auditHost keeps the warnings about the host's settings current. It polls, since
// few of them have events, and holds no lock meanwhile.
func (p *Plane) auditHost(ctx context.Context) {
	var shown []string
	for {
		began := time.Now()
		use := p.hostUse()
		var warnings []string
		err := p.sockets.namespace.Do(func() (err error) {
			warnings, err = p.sockets.auditor.Audit(use)
			return err
		})
		if err != nil {
			p.options.Log.Debug("cannot read the host's settings", "error", err)
		}
		slices.Sort(warnings)
		if !slices.Equal(warnings, shown) {
			shown = warnings
			p.step(func() { p.report.hostWarnings = warnings })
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
	parts := p.parts
	_, ipv4 := parts.headend.PrefixCount()
	use := hostcfg.Use{SteersIPv4: ipv4 > 0, Locator: parts.endpoint.Locator().Prefix, Routes: p.routedPrefixes}
	for l, role := range parts.netdev.Links() {
		use.Interfaces = append(use.Interfaces, hostcfg.Interface{Name: l.Name, Index: l.Index, Link: true, Egress: role == netdev.QueuedLink})
	}
	for _, index := range []int{parts.pair.Device, parts.pair.Segmenter} {
		if own, exists := parts.netdev.ByIndex(index); exists {
			use.Interfaces = append(use.Interfaces, hostcfg.Interface{Name: own.Name, Index: index, Egress: true})
		}
	}
	for index := range parts.fib.Steering.ReturnInterfaces() {
		if iface, exists := parts.netdev.ByIndex(index); exists && !parts.netdev.IsLink(index) {
			use.Covering = append(use.Covering, hostcfg.Interface{Name: iface.Name, Index: index})
		}
	}
	return use
}

func (p *Plane) routedPrefixes() (sids, steered []netip.Prefix) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for addr := range p.parts.endpoint.Installed() {
		sids = append(sids, netip.PrefixFrom(addr, addr.BitLen()))
	}
	return sids, slices.Collect(p.parts.headend.InstalledPrefixes())
}
