package line

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
)

// Resize changes a line's bandwidth. The line keeps its paths.
func (c *Controller) Resize(ctx context.Context, name string, bandwidth nrp.Rate, opts Options) (*Outcome, error) {
	return c.begin(opts).executeOne(ctx, name, func(net *network) (*change, error) {
		base, err := net.findToChange(name)
		if err != nil {
			return nil, err
		}
		resized := base.Clone()
		resized.Bandwidth = bandwidth
		if err := cmp.Or(net.checkReachable(resized), net.checkBandwidth(resized, base.Line)); err != nil {
			return nil, err
		}
		return newChange(verbResize, net, base, resized)
	})
}

// Update describes changes to a line. What is nil or empty stays as it is.
type Update struct {
	AddSteer, RemoveSteer             []netip.Prefix
	AddReturnSteer, RemoveReturnSteer []netip.Prefix
	Description                       *string
	DropWhenDown, Backup              *bool
	// Disjoint goes with Backup.
	Disjoint *Disjoint
}

// Disjoint is what a line's two paths must not share, besides links.
type Disjoint struct{ Nodes, SRLGs bool }

// Update changes a line without moving its main path.
func (c *Controller) Update(ctx context.Context, name string, u Update, opts Options) (*Outcome, error) {
	op := c.begin(opts)
	return op.executeOne(ctx, name, func(net *network) (*change, error) {
		base, err := net.findToChange(name)
		if err != nil {
			return nil, err
		}
		l, err := u.applyTo(base.Line)
		if err != nil {
			return nil, err
		}
		newRules := l.NodeDisjoint != base.NodeDisjoint || l.SRLGDisjoint != base.SRLGDisjoint
		if u.Backup != nil && *u.Backup && (len(l.Backup) == 0 || newRules) {
			request := pathRequest(l, base.Line, true)
			request.KeepMain = true
			if err := op.route(net, l, request, l.ID != ""); err != nil {
				return nil, err
			}
		}
		if err := net.checkBandwidth(l, base.Line); err != nil {
			return nil, err
		}
		c, err := op.changeTo(ctx, verbUpdate, net, base, l)
		if err == nil && len(base.Backup) > 0 && len(l.Backup) == 0 {
			c.warnings = append(c.warnings, op.onBackup(ctx, base.Line)...)
		}
		return c, err
	})
}

func (u *Update) applyTo(old *lines.Line) (l *lines.Line, err error) {
	l = old.Clone()
	l.Steer, err = editPrefixes(l.From, l.Steer, u.AddSteer, u.RemoveSteer)
	if err != nil {
		return nil, err
	}
	l.ReturnSteer, err = editPrefixes(l.To, l.ReturnSteer, u.AddReturnSteer, u.RemoveReturnSteer)
	if err != nil {
		return nil, err
	}
	if len(l.Steer) == 0 {
		return nil, errors.New("the line would steer nothing; add a prefix in the same command, or delete the line")
	}
	if u.Description != nil {
		l.Description = *u.Description
	}
	if u.DropWhenDown != nil {
		l.DropWhenDown = *u.DropWhenDown
	}
	if u.Disjoint != nil {
		l.NodeDisjoint, l.SRLGDisjoint = u.Disjoint.Nodes, u.Disjoint.SRLGs
	}
	if u.Backup != nil && !*u.Backup {
		l.Backup = nil
	}
	return l, checkSteered(slices.Concat(l.Steer, l.ReturnSteer))
}

// editPrefixes refuses to remove a prefix that is not there, since a typo would leave the real one steered.
func editPrefixes(node string, prefixes, add, remove []netip.Prefix) ([]netip.Prefix, error) {
	for _, prefix := range remove {
		if !slices.Contains(prefixes, prefix) {
			return nil, fmt.Errorf("%s does not steer %s into this line", node, prefix)
		}
		if slices.Contains(add, prefix) {
			return nil, fmt.Errorf("%s is both added and removed", prefix)
		}
	}
	var (
		edited  []netip.Prefix
		skipped set.Set[netip.Prefix]
	)
	for _, prefix := range remove {
		skipped.Add(prefix)
	}
	for _, prefix := range slices.Concat(prefixes, add) {
		if !skipped.Has(prefix) {
			edited = append(edited, prefix)
		}
		skipped.Add(prefix)
	}
	return edited, nil
}
