package srv6

import (
	"errors"
	"io"
	"log/slog"
	"slices"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/srv6/internal/hostcfg"
	"github.com/nrpd/nrpd/srv6/internal/icmp"
	"github.com/nrpd/nrpd/srv6/internal/netns"
)

// sockets are a plane's handles on its network namespace.
type sockets struct {
	conn      *rtnl.Conn
	watcher   *rtnl.Watcher
	sender    *icmp.Sender
	namespace *netns.Namespace
	auditor   *hostcfg.Auditor
	opened    []io.Closer
}

func openSockets(log *slog.Logger) (*sockets, error) {
	s := &sockets{}
	var lock io.Closer
	// The watcher opens before anything is read, so that no change is missed.
	for _, open := range []func() error{
		opener(s, &lock, func() (io.Closer, error) { return lockNamespace(log) }),
		opener(s, &s.conn, rtnl.Dial),
		opener(s, &s.watcher, func() (*rtnl.Watcher, error) { return s.conn.Watch() }),
		opener(s, &s.sender, icmp.Open),
		opener(s, &s.namespace, netns.Open),
		opener(s, &s.auditor, hostcfg.Open),
	} {
		if err := open(); err != nil {
			return nil, errors.Join(err, s.close())
		}
	}
	return s, nil
}

// opener returns a function that opens one handle, and notes it for closing.
func opener[T io.Closer](s *sockets, into *T, open func() (T, error)) func() error {
	return func() error {
		handle, err := open()
		if err != nil {
			return err
		}
		*into = handle
		s.opened = append(s.opened, handle)
		return nil
	}
}

func (s *sockets) close() (err error) {
	for _, handle := range slices.Backward(s.opened) {
		err = errors.Join(err, handle.Close())
	}
	s.opened = nil
	return err
}
