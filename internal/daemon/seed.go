package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/yang/tree"
)

// seedFromFile fills a new store on a router that is already forwarding, as when
// the old store was lost. The file is then restored like a stored
// configuration, because starting from an empty one would interrupt the forwarding.
func (d *Daemon) seedFromFile() error {
	f, err := d.readFile(d.config)
	if err == nil && (f == nil || f.empty) {
		err = fmt.Errorf("%s: %w", d.opts.ConfigFile, tree.ErrEmptyFile)
	}
	if err == nil && model.EndsInMidLine(f.content) {
		if err = d.checkKeeps(f); err != nil {
			err = fmt.Errorf("%s may be cut off: it ends in the middle of a line, and %w. If it is complete, end it with a line break", d.opts.ConfigFile, err)
		}
	}
	if err != nil {
		return fmt.Errorf("%w\nThere is no stored configuration either. The forwarding state of the previous nrpd is unchanged; nrpd cleanup removes it", err)
	}
	if !f.config.Exists() {
		return nil
	}
	c := &feature.Change{Before: d.config, After: f.config}
	_, err = d.store.Commit(c.Before, c.After, describe(c, fromFile), f.markHandled)
	if err == nil {
		d.config = f.config
	}
	return err
}

// checkKeeps fails unless a file that ends in the middle of a line keeps all the
// forwarding that is in the kernel.
func (d *Daemon) checkKeeps(f *configFile) error {
	// A prefix length that has lost its last digit is at most this.
	const cutLength = 12
	wanted := mapping.Forwarding(f.config)
	var err error
	switch s, last := wanted.Settings, model.UnfinishedSetting(f.config, f.content); {
	case last == "locator" && len(wanted.SIDs) > 0 && d.frr != nil:
		_, err = d.awaitLocator(s.Locator)
	case last == "prefix" && s.Prefix.Bits() <= cutLength:
		err = fmt.Errorf("the prefix %s is too short for a locator", s.Prefix)
	case last == "source-address" && len(wanted.Policies) > 0:
		err = checkWholeSource(s.Source)
	}
	if err != nil {
		return err
	}
	return d.plane.CheckKeeps(wanted)
}

// awaitLocator returns the prefix of a locator of zebra's. The session may not be up yet.
func (d *Daemon) awaitLocator(name string) (netip.Prefix, error) {
	const timeout = 5 * time.Second
	changed := wake.New()
	defer d.frr.Subscribe(changed.Raise)()
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	for {
		locator, err := d.frr.Locator(ctx, name)
		if err == nil {
			return locator.Prefix, nil
		}
		if errors.Is(err, frrbridge.ErrUnavailable) {
			select {
			case <-changed:
				continue
			case <-ctx.Done():
			}
		}
		return netip.Prefix{}, fmt.Errorf("its locator cannot be confirmed: %w", err)
	}
}

// checkWholeSource fails unless an address belongs to this node, and cannot be a
// truncated form of another of its addresses.
func checkWholeSource(source netip.Addr) error {
	addrs, err := net.InterfaceAddrs()
	if err != nil {
		return fmt.Errorf("the node's addresses cannot be read: %w", err)
	}
	own := false
	for _, addr := range addrs {
		text, _, _ := strings.Cut(addr.String(), "/")
		switch {
		case text == source.String():
			own = true
		case strings.HasPrefix(text, source.String()):
			return fmt.Errorf("the source-address %s may be the start of %s", source, text)
		}
	}
	if !own {
		return fmt.Errorf("the source-address %s is not an address of this node", source)
	}
	return nil
}
