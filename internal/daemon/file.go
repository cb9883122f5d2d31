package daemon

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/nrpd/nrpd/frrbridge"
	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/textfile"
	"github.com/nrpd/nrpd/internal/wake"
	"github.com/nrpd/nrpd/yang/tree"
)

// Why the file is not in force.
var (
	errBadFile  = errors.New("the configuration file is refused")
	errCutOff   = errors.New("the configuration file is not applied")
	errConflict = errors.New("the file and the stored configuration have both changed; the stored one is in force")
)

// Reload reads the configuration file again. An unchanged file leaves the stored
// configuration in force; a changed one replaces it, unless that has changed too.
func (d *Daemon) Reload(ctx context.Context) error {
	if err := d.lock(ctx); err != nil {
		return err
	}
	defer d.unlock()
	return d.syncFile()
}

func (d *Daemon) syncFile() error {
	err := d.applyFile()
	if err != nil {
		d.log.Error("the configuration file is not in force", "file", d.opts.ConfigFile, "reason", err)
	}
	d.noteFile(err)
	return err
}

// configFile is a configuration file that is not, to the byte, the one last
// taken into account.
type configFile struct {
	store.File
	content []byte
	config  tree.Node
	empty   bool
}

// agree records that the stored configuration is the file's.
func (f *configFile) agree(s *store.Status) { s.File = store.File{Hash: f.Hash, Digest: s.Digest} }

var fromFile = origin{user: daemonUser, source: mapping.SourceFile}

// readFile returns nil if the file's bytes have not changed.
func (d *Daemon) readFile() (*configFile, error) {
	content, err := textfile.Read(d.opts.ConfigFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errBadFile, err)
	}
	hash := sha256.Sum256(content)
	f := &configFile{File: store.File{Hash: hex.EncodeToString(hash[:])}, content: content}
	if f.Hash == d.store.Status().File.Hash {
		return nil, nil
	}
	f.config, err = model.ParseFile(d.opts.ConfigFile, content)
	if err == nil { // it may be a saved export
		f.config, err = tree.KeepSecrets(d.config, f.config)
	}
	if f.empty = errors.Is(err, tree.ErrEmptyFile); err != nil && !f.empty {
		return nil, fmt.Errorf("%w:\n%w", errBadFile, err)
	}
	f.Digest = store.DigestOf(f.config)
	return f, nil
}

func (d *Daemon) applyFile() error {
	f, err := d.readFile()
	if f == nil {
		return err
	}
	now := d.store.Status()
	switch {
	case tree.Equal(f.config, d.config):
		return d.amendStatus(f.agree)
	case f.Digest == now.File.Digest: // only its spelling has changed
		return d.amendStatus(func(s *store.Status) { s.File = f.File })
	case f.empty:
		return fmt.Errorf("%w: %w", errCutOff, tree.ErrEmptyFile)
	case now.Digest != now.File.Digest:
		d.conflict = &f.File
		return errConflict
	case now.Pending != nil:
		return fmt.Errorf("%w: %s", errBadFile, describePending(now.Pending))
	}
	if err := model.CheckLoss(d.config, f.config, f.content); err != nil {
		return fmt.Errorf("%w: %w", errCutOff, err)
	}
	if err := d.commit(f.config, fromFile, f.agree); err != nil {
		return fmt.Errorf("%w:\n%w", errBadFile, err)
	}
	d.log.Info("applied the configuration file", "file", d.opts.ConfigFile, "revision", d.store.Status().Revision)
	return nil
}

// seedFromFile fills a new store on a router that is forwarding, as after the
// loss of the old one. The file is then restored like a stored configuration,
// because starting from an empty one would interrupt the forwarding.
func (d *Daemon) seedFromFile() error {
	f, err := d.readFile()
	if err == nil && (f == nil || f.empty) {
		err = fmt.Errorf("%s: %w", d.opts.ConfigFile, tree.ErrEmptyFile)
	}
	if err == nil && model.EndsInMidLine(f.content) {
		if err = d.checkKeeps(f); err != nil {
			err = fmt.Errorf("%s may be cut off: it ends in the middle of a line, and %w. If it is whole, end it with a line break", d.opts.ConfigFile, err)
		}
	}
	if err != nil {
		return fmt.Errorf("%w\nNothing is stored either, so the forwarding that an earlier nrpd left stays as it is; nrpd cleanup removes it", err)
	}
	if !f.config.Exists() {
		return nil
	}
	c := &feature.Change{Before: d.config, After: f.config}
	if _, err = d.store.Commit(c.Before, c.After, describe(c, fromFile), f.agree); err == nil {
		d.config = f.config
	}
	return err
}

// checkKeeps fails unless a file that ends in the middle of a line keeps all the
// forwarding that is in the kernel.
func (d *Daemon) checkKeeps(f *configFile) error {
	// A length that has lost a digit is no more than this.
	const cutLength = 12
	wanted := mapping.Forwarding(f.config)
	var err error
	switch s, last := wanted.Settings, model.UnfinishedSetting(f.config, f.content); {
	case last == "locator" && len(wanted.SIDs) > 0 && d.frr != nil:
		err = d.awaitLocator(s.Locator)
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

// awaitLocator fails unless zebra has a locator. The session may not be up yet.
func (d *Daemon) awaitLocator(name string) error {
	const patience = 5 * time.Second
	changed := wake.New()
	defer d.frr.Subscribe(changed.Raise)()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for {
		_, err := d.frr.Locator(ctx, name)
		if err == nil {
			return nil
		}
		if errors.Is(err, frrbridge.ErrUnavailable) {
			select {
			case <-changed:
				continue
			case <-ctx.Done():
			}
		}
		return fmt.Errorf("its locator cannot be confirmed: %w", err)
	}
}

// checkWholeSource fails unless an address is the node's, and begins no other of them.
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

// fileSettledBy returns what to remember of the file when an operator applies a
// whole configuration: the file itself if that is what they apply, or else the
// one in conflict, which they have now overruled. It is nil if neither holds.
func (d *Daemon) fileSettledBy(config tree.Node) *store.File {
	switch f, err := d.readFile(); {
	case f != nil && tree.Equal(f.config, config):
		return &f.File
	case f == nil && err == nil:
		return new(d.store.Status().File)
	}
	return d.conflict
}

// noteFile shows why the file is not in force, or with nil, that nothing is amiss.
func (d *Daemon) noteFile(err error) {
	file := d.opts.ConfigFile
	var code health.Code
	var remedy string
	switch {
	case err == nil:
	case errors.Is(err, errConflict):
		code = health.ConfigConflict
		remedy = fmt.Sprintf("See the differences with: nrpctl diff %[1]s. To keep the file's side: nrpctl apply %[1]s. "+
			"To keep the stored side, save nrpctl export as that file and apply it.", file)
	case errors.Is(err, errCutOff):
		code = health.ConfigFileCutOff
		remedy = "Restore the file and reload. If it is what you want: nrpctl apply --force " + file
	case errors.Is(err, fs.ErrNotExist) && !errors.Is(err, errBadFile):
		code = health.ConfigFileMissing
		remedy = "The stored configuration is in force. Restore the file, or save nrpctl export as " + file + ", and reload."
	default:
		code = health.ConfigFileRefused
		remedy = "The stored configuration is in force. Remove the cause and reload; nrpctl check " + file + " tests the file."
	}
	if code != health.ConfigConflict {
		d.conflict = nil
	}
	d.state.Publish(func(s *mapping.State) {
		feature.SetTrouble(s, d.fileTrouble, nil)
		d.fileTrouble = code
		if err != nil {
			feature.SetTrouble(s, code, &health.Trouble{Message: err.Error(), Remedy: remedy})
		}
	})
}
