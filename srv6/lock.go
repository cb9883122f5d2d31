package srv6

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"

	"golang.org/x/sys/unix"
)

// An abstract socket's name belongs to one network namespace, and goes with
// its process however that ends.
var lockName = &unix.SockaddrUnix{Name: "@nrpd"}

func lockNamespace(log *slog.Logger) (io.Closer, error) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("locking the network namespace: %w", err)
	}
	lock := os.NewFile(uintptr(fd), lockName.Name)
	err = unix.Bind(fd, lockName)
	if err == nil {
		// Nothing is ever accepted. Listening lets a second nrpd learn our process ID.
		err = unix.Listen(fd, unix.SOMAXCONN)
	}
	if errors.Is(err, unix.EADDRINUSE) {
		err = lockHolder(fd, log)
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

// lockHolder names the holder of the lock. Any user can take the name, and must
// not be able to keep the daemon from starting that way.
func lockHolder(fd int, log *slog.Logger) error {
	const lastSystemUser = 999
	var peer *unix.Ucred
	err := unix.Connect(fd, lockName)
	if err == nil {
		peer, err = unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	}
	switch {
	case err != nil:
		return fmt.Errorf("another process holds the socket %s, so another nrpd may be running in this network namespace (see `ss -xap`): %w", lockName.Name, err)
	case peer.Uid > lastSystemUser && int(peer.Uid) != os.Geteuid():
		log.Warn("an ordinary user holds the socket that keeps a second nrpd out", "socket", lockName.Name, "uid", peer.Uid, "pid", peer.Pid)
		return nil
	}
	return fmt.Errorf("another nrpd (pid %d) is already running in this network namespace", peer.Pid)
}
