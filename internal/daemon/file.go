package daemon

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"

	"github.com/nrpd/nrpd/internal/daemon/feature"
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/textfile"
	"github.com/nrpd/nrpd/yang/tree"
)

// These errors tell why the file is not in force.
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
	d.reportFile(err)
	return err
}

// configFile is a configuration file whose bytes differ from those that were
// last recorded in the store.
type configFile struct {
	store.File
	content []byte
	config  tree.Node
	empty   bool
}

// markInSync records that the stored configuration equals the file's.
func (f *configFile) markInSync(s *store.Status) { s.File = store.File{Hash: f.Hash, Digest: s.Digest} }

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
	if err == nil { // The file may be a saved export, with its secrets hidden.
		f.config, err = tree.KeepSecrets(d.config, f.config)
	}
	f.empty = errors.Is(err, tree.ErrEmptyFile)
	if err != nil && !f.empty {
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
		return d.amendStatus(f.markInSync)
	case f.Digest == now.File.Digest: // Only comments or formatting have changed.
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
	if err := d.commit(f.config, fromFile, f.markInSync); err != nil {
		return fmt.Errorf("%w:\n%w", errBadFile, err)
	}
	d.log.Info("applied the configuration file", "file", d.opts.ConfigFile, "revision", d.store.Status().Revision)
	return nil
}

// fileToRecord returns the file to record as handled when an operator applies a
// whole configuration. That is the current file if they apply it. Otherwise it is
// the file in conflict, which they have now overruled, or nil if there is none.
func (d *Daemon) fileToRecord(config tree.Node) *store.File {
	switch f, err := d.readFile(); {
	case f != nil && tree.Equal(f.config, config):
		return &f.File
	case f == nil && err == nil:
		return new(d.store.Status().File)
	}
	return d.conflict
}

// reportFile raises the trouble that tells why the file is not in force. With nil
// it clears that trouble.
func (d *Daemon) reportFile(err error) {
	file := d.opts.ConfigFile
	var code health.Code
	var remedy string
	switch {
	case err == nil:
	case errors.Is(err, errConflict):
		code = health.ConfigConflict
		remedy = fmt.Sprintf("See the differences with: nrpctl diff %[1]s. To keep the file: nrpctl apply %[1]s. "+
			"To keep the stored configuration, save the output of nrpctl export as that file, and apply it.", file)
	case errors.Is(err, errCutOff):
		code = health.ConfigFileCutOff
		remedy = "Restore the file and reload. If the file is correct, run: nrpctl apply --force " + file
	case errors.Is(err, fs.ErrNotExist) && !errors.Is(err, errBadFile):
		code = health.ConfigFileMissing
		remedy = "The stored configuration is in force. Restore the file, or save the output of nrpctl export as " + file + ". Then reload."
	default:
		code = health.ConfigFileRefused
		remedy = "The stored configuration is in force. Fix the cause and reload. nrpctl check " + file + " tests the file."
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
