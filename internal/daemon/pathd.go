package daemon

import (
	"context"
	"errors"
	"io/fs"
	"syscall"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/srpolicy"
)

// pathd is the feature that brings the policies of FRR's pathd into the table.
type pathd struct {
	d    *Daemon
	wake wake.Signal
	// read is pathd's last answer, and given what the table has of it.
	read  []frrbridge.CandidatePath
	given map[pathRef]srpolicy.Path
}

type pathRef struct {
	policy srpolicy.Key
	id     srpolicy.PathID
}

func newPathd(d *Daemon) (feature, error) { return &pathd{d: d, wake: wake.New()}, nil }

func (p *pathd) configure(c *change) error {
	if c.touches("pathd") {
		p.wake.Raise()
	}
	return nil
}

func (p *pathd) run(ctx context.Context) error {
	var config mapping.Pathd
	var poll <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-p.wake:
			if root, ok := p.d.committed(ctx); ok {
				config = mapping.ConfiguredPathd(root)
			}
		case <-poll:
		}
		var err error
		if config.Enabled {
			err, poll = p.poll(ctx), time.After(config.PollInterval)
		} else {
			p.read, poll = nil, nil
		}
		p.give(config)
		p.publish(err)
	}
}

func (p *pathd) poll(ctx context.Context) error {
	if p.d.frr == nil {
		return errors.New("nrpd runs without FRR")
	}
	paths, err := p.d.frr.CandidatePaths(ctx)
	// A pathd that is only slow still has its policies. One that is gone has none.
	if err == nil || errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
		p.read = paths
	}
	return err
}

func (p *pathd) give(config mapping.Pathd) {
	old := p.given
	p.given = make(map[pathRef]srpolicy.Path, len(p.read))
	p.d.policies.edit(func(table *srpolicy.Table) {
		for _, path := range p.read {
			path.NRP = config.NRP(path.Policy, path.Preference)
			ref := pathRef{path.Policy, path.ID}
			if p.given[ref] = path.Path; !old[ref].Equal(path.Path) {
				table.Put(path.Policy, path.Path)
			}
			delete(old, ref)
		}
		for ref := range old {
			table.Remove(ref.policy, ref.id)
		}
	})
}

func (p *pathd) publish(err error) {
	var failure string
	if err != nil {
		failure = err.Error()
	}
	p.d.publish(func(s *mapping.State) {
		s.SetPathd(len(p.read), failure)
		s.SetTrouble("pathd-unreachable", ifKnown(mapping.Trouble{
			Message: "pathd's policies cannot be read: " + failure,
			Remedy:  "Set pathd=yes in /etc/frr/daemons and restart FRR, or turn off enabled under pathd.",
		}, err != nil))
	})
}
