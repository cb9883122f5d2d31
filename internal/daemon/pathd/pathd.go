// Package pathd is the feature that copies the candidate paths of FRR's pathd into
// the table of SR Policies. It is not for use outside nrpd.
package pathd

import (
	"context"
	"errors"
	"io/fs"
	"syscall"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/srpolicy"
)

// FRR is the part of a *frrbridge.Bridge that this feature uses.
type FRR interface {
	CandidatePaths(context.Context) ([]frrbridge.CandidatePath, error)
}

// Policies gives access to the table of SR Policies.
type Policies interface {
	Edit(change func(*srpolicy.Table))
}

// Feature applies /pathd.
type Feature struct {
	state    feature.Publisher
	source   feature.ConfigSource
	frr      FRR
	policies Policies
	wake     wake.Signal
	// polled is pathd's last answer.
	polled []frrbridge.CandidatePath
	// inTable holds the paths that this feature has put into the table.
	inTable map[pathRef]srpolicy.Path
}

var _ feature.Feature = (*Feature)(nil)

type pathRef struct {
	policy srpolicy.Key
	id     srpolicy.PathID
}

// New returns the feature. frr is nil if nrpd runs without FRR.
func New(state feature.Publisher, source feature.ConfigSource, frr FRR, policies Policies) *Feature {
	return &Feature{state: state, source: source, frr: frr, policies: policies, wake: wake.New()}
}

// Configure implements feature.Feature.
func (f *Feature) Configure(c *feature.Change) error {
	if c.Touches(typed.Path.Pathd().Tree()) {
		f.wake.Raise()
	}
	return nil
}

// Run implements feature.Feature.
func (f *Feature) Run(ctx context.Context) error {
	var config mapping.Pathd
	var poll <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-f.wake:
			if root, ok := f.source.Committed(ctx); ok {
				config = mapping.ConfiguredPathd(root)
			}
		case <-poll:
		}
		var err error
		if config.Enabled {
			err = f.poll(ctx)
			poll = time.After(config.PollInterval)
		} else {
			f.polled = nil
			poll = nil
		}
		f.updateTable(config)
		f.publish(err)
	}
}

func (f *Feature) poll(ctx context.Context) error {
	if f.frr == nil {
		return errors.New("nrpd runs without FRR")
	}
	paths, err := f.frr.CandidatePaths(ctx)
	// After a timeout the last answer stays valid. If pathd has stopped, its policies are gone.
	if err == nil || errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
		f.polled = paths
	}
	return err
}

func (f *Feature) updateTable(config mapping.Pathd) {
	old := f.inTable
	f.inTable = make(map[pathRef]srpolicy.Path, len(f.polled))
	f.policies.Edit(func(table *srpolicy.Table) {
		for _, path := range f.polled {
			path.NRP = config.NRP(path.Policy, path.Preference)
			ref := pathRef{path.Policy, path.ID}
			f.inTable[ref] = path.Path
			if !old[ref].Equal(path.Path) {
				table.Put(path.Policy, path.Path)
			}
			delete(old, ref)
		}
		for ref := range old {
			table.Remove(ref.policy, ref.id)
		}
	})
}

func (f *Feature) publish(err error) {
	var failure string
	var trouble *health.Trouble
	if err != nil {
		failure = err.Error()
		trouble = &health.Trouble{
			Message: "pathd's policies cannot be read: " + failure,
			Remedy:  "Set pathd=yes in /etc/frr/daemons and restart FRR. Or set enabled to false under pathd in nrpd's configuration.",
		}
	}
	f.state.Publish(func(s *mapping.State) {
		s.SetPathd(len(f.polled), failure)
		feature.SetTrouble(s, health.PathdUnreachable, trouble)
	})
}
