package access

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// socketGroup may use the Unix socket, besides root and the daemon's own user.
const socketGroup = "nrpd"

// ListenUnix opens a socket that appears at path with its final permissions,
// and replaces a stale one. The caller removes it.
func ListenUnix(path string) (net.Listener, error) {
	if len(path) >= len(unix.RawSockaddrUnix{}.Path) {
		return nil, fmt.Errorf("%s is too long for a socket; choose a shorter run directory", path)
	}
	if conn, err := net.DialTimeout("unix", path, time.Second); err == nil {
		return nil, errors.Join(fmt.Errorf("another daemon answers on %s", path), conn.Close())
	}
	tmp := filepath.Join(filepath.Dir(path), ".new")
	if err := os.Remove(tmp); err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	// Linux gives the file the socket's mode, so it is never open to all.
	lc := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		return control(c, func(fd int) error { return unix.Fchmod(fd, 0o600) })
	}}
	l, err := lc.Listen(context.Background(), "unix", tmp)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(openToGroup(tmp), os.Rename(tmp, path)); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	l.(*net.UnixListener).SetUnlinkOnClose(false)
	return l, nil
}

func openToGroup(path string) error {
	group, err := user.LookupGroup(socketGroup)
	if err != nil {
		return nil // Without the group, only the owner can use the socket.
	}
	gid, err := strconv.Atoi(group.Gid)
	if err != nil {
		return fmt.Errorf("group %s: %w", socketGroup, err)
	}
	if err := os.Chown(path, -1, gid); errors.Is(err, os.ErrPermission) {
		return nil // A daemon outside the group cannot give it the socket, so only the owner can use it.
	} else if err != nil {
		return err
	}
	return os.Chmod(path, 0o660)
}

func control(c syscall.RawConn, f func(fd int) error) error {
	var inner error
	err := c.Control(func(fd uintptr) { inner = f(int(fd)) })
	return errors.Join(err, inner)
}

// peerName asks the kernel who opened the other end.
func peerName(conn *net.UnixConn) (string, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return "", err
	}
	var cred *unix.Ucred
	err = control(raw, func(fd int) (err error) {
		cred, err = unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		return err
	})
	if err != nil {
		return "", fmt.Errorf("read the peer's credentials: %w", err)
	}
	uid := strconv.FormatUint(uint64(cred.Uid), 10)
	if u, err := user.LookupId(uid); err == nil {
		return u.Username, nil
	}
	return "uid-" + uid, nil
}
