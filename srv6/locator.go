package srv6

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
)

// locator is where SIDs must lie. With no prefix and no error, anywhere.
type locator struct {
	frrbridge.Locator
	// name is set if it is FRR's.
	name string
	// err says why there is no prefix; unknown, that FRR could not be asked.
	err     error
	unknown bool
}

const (
	// A configured prefix has functions of this length, room permitting.
	functionBits   = 16
	locatorTimeout = 5 * time.Second
)

var errZebraWithoutFRR = errors.New("nrpd runs without FRR, so it cannot install routes through zebra")

func (l locator) outside(addr netip.Addr) error {
	return fmt.Errorf("%s is outside the locator %s", addr, l.Prefix)
}

// findLocator may have to ask zebra, so the lock must not be held.
func (p *Plane) findLocator(s Settings) locator {
	switch {
	case s.Locator != "" && p.options.FRR != nil:
		ctx, cancel := context.WithTimeout(context.Background(), locatorTimeout)
		defer cancel()
		found, err := p.options.FRR.Locator(ctx, s.Locator)
		if err != nil {
			return locator{name: s.Locator, err: fmt.Errorf("locator %q: %w", s.Locator, err), unknown: !errors.Is(err, frrbridge.ErrNoLocator)}
		}
		return locator{Locator: found, name: s.Locator}
	case s.Prefix.IsValid():
		bits := uint8(min(functionBits, 128-s.Prefix.Bits()))
		return locator{Locator: frrbridge.Locator{Prefix: s.Prefix.Masked(), FunctionBits: bits, FirstFunction: 1, LastFunction: 1<<bits - 1}}
	case s.Locator != "":
		return locator{err: fmt.Errorf("nrpd runs without FRR, so locator %q is unknown: configure a prefix", s.Locator)}
	}
	return locator{}
}

// locatorAfter gives the locator that a change would bring, if it has settings.
func (p *Plane) locatorAfter(c Change) *locator {
	if c.Settings == nil {
		return nil
	}
	return new(p.findLocator(*c.Settings))
}

// orLastKnown keeps to what zebra last said while it cannot be asked.
func (p *Plane) orLastKnown(l locator) locator {
	if l.unknown && l.name == p.locator.name && p.locator.err == nil {
		return p.locator
	}
	return l
}

// setLocator reports whether the locator differs from the one before.
func (p *Plane) setLocator(l locator) bool {
	was := p.locator
	l = p.orLastKnown(l)
	if l.Locator == was.Locator && l.name == was.name && message(l.err) == message(was.err) {
		return false
	}
	if p.locator = l; l.name != was.name {
		p.options.FRR.UseLocator(l.name)
	}
	for _, s := range p.sids {
		if !s.Address.IsValid() {
			p.displace(s)
		} else if s.addr.IsValid() {
			p.due.sids.add(s.addr)
		}
	}
	return true
}

// functions counts those that SIDs are allocated from.
func (l locator) functions() uint64 {
	end := uint64(l.LastFunction) + 1
	return end - min(uint64(l.FirstFunction), end)
}

// address makes the SID with a function (RFC 8986 §3.1).
func (l locator) address(function uint32) netip.Addr {
	b := l.Prefix.Addr().As16()
	for i := range min(int(l.FunctionBits), 32) {
		if bit := l.Prefix.Bits() + int(l.FunctionBits) - 1 - i; function>>i&1 != 0 && bit < 128 {
			b[bit/8] |= 0x80 >> (bit % 8)
		}
	}
	return netip.AddrFrom16(b)
}
