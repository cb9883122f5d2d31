package endpoint

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/sidalloc"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

const (
	// A configured prefix has functions of this length, if there is room.
	prefixFunctionBits = 16
	locatorTimeout     = 5 * time.Second
)

// Locator is where SIDs must lie. With no prefix and no error, they may lie anywhere.
type Locator struct {
	sidalloc.Locator
	// Name is set if the locator is FRR's.
	Name string
	// Err says why there is no prefix. Unknown is set if FRR could not be asked.
	Err     error
	Unknown bool
}

func (l Locator) errOutside(addr netip.Addr) error {
	return fmt.Errorf("%s is outside the locator %s", addr, l.Prefix)
}

// FindLocator returns FRR's locator of a name, or else one made from a prefix. It
// may wait for zebra, so the caller should hold no lock. frr may be nil.
func FindLocator(frr *frrbridge.Bridge, name string, prefix netip.Prefix) Locator {
	switch {
	case name != "" && frr != nil:
		ctx, cancel := context.WithTimeout(context.Background(), locatorTimeout)
		defer cancel()
		l, err := frr.Locator(ctx, name)
		if err != nil {
			return Locator{Name: name, Err: fmt.Errorf("locator %q: %w", name, err), Unknown: !errors.Is(err, frrbridge.ErrNoLocator)}
		}
		return Locator{Name: name, Locator: sidalloc.Locator{
			Prefix: l.Prefix, FunctionBits: l.FunctionBits, FirstFunction: l.FirstFunction, LastFunction: l.LastFunction,
		}}
	case prefix.IsValid():
		bits := uint8(min(prefixFunctionBits, 128-prefix.Bits()))
		return Locator{Locator: sidalloc.Locator{Prefix: prefix.Masked(), FunctionBits: bits, FirstFunction: 1, LastFunction: 1<<bits - 1}}
	case name != "":
		return Locator{Err: fmt.Errorf("nrpd runs without FRR, so locator %q is unknown: configure a prefix", name)}
	}
	return Locator{}
}

// Locator returns the locator in use.
func (t *Table) Locator() Locator { return t.locator }

// orLastKnown keeps what zebra last said while it cannot be asked.
func (t *Table) orLastKnown(l Locator) Locator {
	if l.Unknown && l.Name == t.locator.Name && t.locator.Err == nil {
		return t.locator
	}
	return l
}

// SetLocator reports whether the locator differs from the one before. If it does,
// call Place before the next Reconcile.
func (t *Table) SetLocator(l Locator) bool {
	was := t.locator
	l = t.orLastKnown(l)
	if l.Locator == was.Locator && l.Name == was.Name && pass.SameError(l.Err, was.Err) {
		return false
	}
	t.locator = l
	if l.Name != was.Name {
		t.options.FRR.UseLocator(l.Name)
	}
	for _, s := range t.sids {
		if !s.Address.IsValid() {
			t.displace(s)
		}
	}
	t.InvalidateAll()
	return true
}
