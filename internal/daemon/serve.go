package daemon

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/version"
)

// serve runs a daemon until SIGTERM or SIGINT. It reloads on SIGHUP, and notifies
// systemd if systemd is present.
func serve(ctx context.Context, opts Options) (err error) {
	ctx, stop := signal.NotifyContext(ctx, unix.SIGTERM, unix.SIGINT)
	defer stop()
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, unix.SIGHUP)
	defer signal.Stop(hangups)

	d, err := Open(opts)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	g, running := errgroup.WithContext(ctx)
	g.Go(func() error {
		return d.Run(running, func() {
			d.log.Info("ready", "version", version.String())
			d.notify(systemd.SdNotifyReady)
			g.Go(func() error { return d.reloadOn(running, hangups) })
			g.Go(func() error { return d.feedWatchdog(running) })
		})
	})
	<-running.Done()
	stop() // A second signal now ends the process immediately.
	d.notify(systemd.SdNotifyStopping)
	if err := g.Wait(); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

func (d *Daemon) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		d.log.Warn("cannot notify systemd", "error", err)
	}
}

func (d *Daemon) reloadOn(ctx context.Context, hangups <-chan os.Signal) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-hangups:
		}
		d.notify(fmt.Sprintf("%s\n%s", systemd.SdNotifyReloading, systemd.SdNotifyMonotonicUsec()))
		status := "STATUS="
		if d.Reload(ctx) != nil {
			status += "The configuration file is not in force; see nrpctl status"
		} else {
			d.log.Info("reloaded")
		}
		d.notify(systemd.SdNotifyReady + "\n" + status)
	}
}

// feedWatchdog notifies systemd's watchdog for as long as the daemon is not stuck.
func (d *Daemon) feedWatchdog(ctx context.Context) error {
	limit, err := systemd.SdWatchdogEnabled(false)
	if limit == 0 {
		return err
	}
	for d.Ping(ctx) == nil {
		d.notify(systemd.SdNotifyWatchdog)
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(limit / 4):
		}
	}
	return nil
}
