package srv6

import (
	"errors"
	"log/slog"

	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/icmp"
)

// loader loads and unloads the programs. While they are loaded, it answers the
// packets that they pass up with ICMP.
type loader struct {
	programs *bpf.Datapath
	sender   *icmp.Sender
	log      *slog.Logger
	punts    *bpf.Punts
	// stopped is closed when the reader of punts has ended.
	stopped chan struct{}
}

// load takes over the maps of a running program, unless its ID is zero.
func (l *loader) load(predecessor uint32) error {
	if err := l.programs.Load(predecessor); err != nil {
		return err
	}
	punts, err := l.programs.Punts()
	if err != nil {
		return errors.Join(err, l.programs.Close())
	}
	l.punts = punts
	l.stopped = make(chan struct{})
	go l.answer()
	return nil
}

func (l *loader) answer() {
	defer close(l.stopped)
	for {
		punt, err := l.punts.Next()
		if err != nil {
			return
		}
		// There is often no route back to the source, so this is no warning.
		if err := l.sender.Answer(punt); err != nil {
			l.log.Debug("cannot send an ICMP message", "sid", punt.SID, "error", err)
		}
	}
}

func (l *loader) unload() error {
	if !l.programs.Loaded() {
		return nil
	}
	err := l.punts.Close()
	<-l.stopped
	return errors.Join(err, l.programs.Close())
}
