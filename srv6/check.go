package srv6

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/srv6/internal/endpoint"
	"github.com/nrpd/nrpd/srv6/internal/fib"
)

// Check returns a [*RefusalError] if a change is wrong for this router as it
// stands. It changes nothing.
func (p *Plane) Check(c Change) error {
	locator := p.locatorOf(c)
	p.mu.Lock()
	defer p.mu.Unlock()
	_, err := p.check(c, locator)
	return err
}

// check returns the edit of a change that passes. A rollback is not checked.
func (p *Plane) check(c Change, locator *endpoint.Locator) (edit, error) {
	if err := p.usable(); err != nil || c.Rollback {
		return edit{}, err
	}
	if refusals := c.validate(); len(refusals) > 0 {
		return edit{}, slices.MinFunc(refusals, func(a, b *RefusalError) int { return cmp.Compare(a.Error(), b.Error()) })
	}
	if c.Settings != nil && c.Settings.ViaZebra && p.options.FRR == nil {
		return edit{}, &RefusalError{Err: fib.ErrZebraWithoutFRR}
	}
	e := newEdit(c, locator)
	return e, p.parts.check(e)
}

func (p *parts) check(e edit) error {
	defer p.endPass()
	if err := cmp.Or(p.sched.CheckLimits(e.links), p.endpoint.CheckLimits(e.sids), p.headend.CheckLimits(e.policies)); err != nil {
		return &RefusalError{Err: err}
	}
	if err := p.sched.Check(e.links, e.partitions); err != nil {
		return asRefusal(err, schedEntry)
	}
	plan, err := p.endpoint.Check(e.sids, e.locator)
	if err != nil {
		return asRefusal(err, sidEntry)
	}
	for addr, name := range plan.Addresses {
		prefix := netip.PrefixFrom(addr, addr.BitLen())
		key, steered := p.headend.PolicyOf(prefix)
		if _, changed := e.policies[key]; steered && !changed {
			return &RefusalError{sidEntry(name), fmt.Errorf("%s is steered into the %s", prefix, key)}
		}
	}
	return asRefusal(p.headend.Check(e.policies, plan.CheckNotSID), policyEntry)
}
