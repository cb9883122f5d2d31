package daemon

import (
	"cmp"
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
	"github.com/nrpd/nrpd/internal/model/lines/ownership"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/textfile"
	"github.com/nrpd/nrpd/yang"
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
// Lines and drain marks stay, and do not count as a change.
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
	// own is config without lines and drain marks.
	own   tree.Node
	empty bool
}

// markHandled records that the file needs no more attention.
func (f *configFile) markHandled(s *store.Status) { s.File = f.File }

var fromFile = origin{user: daemonUser, source: mapping.SourceFile}

// readFile returns nil if the file's bytes have not changed. running has the
// lines whose entries are not the file's own.
func (d *Daemon) readFile(running tree.Node) (*configFile, error) {
	content, err := textfile.Read(d.opts.ConfigFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errBadFile, err)
	}
	hash := sha256.Sum256(content)
	f := &configFile{File: store.File{Hash: hex.EncodeToString(hash[:])}, content: content}
	last := d.store.Status().File
	if f.Hash == last.Hash && !lacksOwnDigest(last) {
		return nil, nil
	}
	f.config, err = model.ParseFile(d.opts.ConfigFile, content)
	if err == nil { // The file may be a saved export, with its secrets hidden.
		f.config, err = tree.KeepSecrets(d.config, f.config)
	}
	f.empty = errors.Is(err, tree.ErrEmptyFile)
	switch {
	case f.empty:
		f.config = yang.Schema().Empty()
	case err != nil && f.Hash == last.Hash:
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("%w:\n%w", errBadFile, err)
	}
	f.own = ownership.FileWithout(running, f.config)
	f.Digest, f.Own = store.DigestOf(f.config), store.DigestOf(f.own)
	if f.Hash == last.Hash && f.Digest != last.Digest { // A hidden secret has changed since.
		return nil, nil
	}
	return f, nil
}

func (d *Daemon) applyFile() error {
	d.fileWaits = false
	f, err := d.readFile(d.config)
	if f == nil {
		return err
	}
	now := d.store.Status()
	if f.Digest == now.File.Digest { // Only comments or formatting have changed.
		f.Own = cmp.Or(now.File.Own, f.Own)
		return d.amendStatus(f.markHandled)
	}
	// An empty store has no lines to keep, and the file may be the backup that restores them.
	after, refusal := f.config, error(nil)
	if now.Revision > 0 {
		after, refusal = d.mergeFile(f.config)
	}
	if refusal == nil && tree.Equal(after, d.config) {
		return d.amendStatus(f.markHandled)
	}
	own := ownership.Without(d.config)
	running := store.DigestOf(own)
	switch last := d.lastOwnDigest(f, running); {
	case f.empty:
		return fmt.Errorf("%w: %w", errCutOff, tree.ErrEmptyFile)
	case running != last && f.Own != last:
		d.conflict = &f.File
		return errConflict
	case running != last && refusal == nil:
		return d.skipFile(f, after)
	case now.Pending != nil:
		d.fileWaits = true
		return fmt.Errorf("%w: %s; nrpd then reads the file again", errBadFile, describePending(now.Pending))
	}
	if err := model.CheckLoss(own, f.own, f.content); err != nil {
		return fmt.Errorf("%w: %w", errCutOff, err)
	}
	if refusal == nil {
		refusal = ownership.Explain(d.config, d.commit(after, fromFile, f.markHandled))
	}
	if refusal != nil {
		return fmt.Errorf("%w:\n%w", errBadFile, refusal)
	}
	d.log.Info("applied the configuration file", "file", d.opts.ConfigFile, "revision", d.store.Status().Revision)
	return nil
}

// skipFile handles a file that has changed only in its copy of the lines, while the
// stored configuration has changed otherwise. That is a conflict only if the file
// asks for something, such as a queue limit on a line's partition.
func (d *Daemon) skipFile(f *configFile, merged tree.Node) error {
	if ownership.SameLines(d.config, merged) {
		return d.amendStatus(f.markHandled)
	}
	d.conflict = &f.File
	return errConflict
}

// resumeFile applies a file that had to wait for a pending commit, such as one of a line command.
func (d *Daemon) resumeFile() {
	if d.fileWaits && d.store.Status().Pending == nil {
		_ = d.syncFile() // It logs and reports its error.
	}
}

// fileToRecord returns the file to record as handled when an operator applies a
// whole configuration, wanted, which results in after. That is the current file if
// they apply it. Otherwise it is the file in conflict, which they have now
// overruled, or nil if there is none.
func (d *Daemon) fileToRecord(wanted, after tree.Node) *store.File {
	switch f, err := d.readFile(after); {
	case f != nil && (tree.Equal(f.config, wanted) || f.Hash == d.store.Status().File.Hash):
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
		remedy = "Restore the file and reload. If the file is correct, run: nrpctl apply --force --keep-lines " + file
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
