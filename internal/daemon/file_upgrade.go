package daemon

import (
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/internal/model/lines/ownership"
)

// lacksOwnDigest reports whether nrpd 0.1 recorded the file, with only the digest of all of it.
func lacksOwnDigest(f store.File) bool { return f.Own == 0 && f.Digest != 0 }

// lastOwnDigest returns the digest, without lines, of the file that was handled
// last. It is zero if that cannot be told. f is today's file, and running is the
// digest of the stored configuration without lines.
func (d *Daemon) lastOwnDigest(f *configFile, running store.Digest) store.Digest {
	last := d.store.Status().File
	switch {
	case !lacksOwnDigest(last):
		return last.Own
	case last.Digest == running: // That file had no lines.
		return running
	case last.Digest == running+f.Digest-f.Own: // It had the same lines as today's file.
		return running
	}
	config, err := d.store.WithDigest(last.Digest)
	if err != nil {
		return 0
	}
	return store.DigestOf(ownership.Without(config))
}
