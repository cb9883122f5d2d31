package traffic

import (
	"fmt"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	batchSize = 64
	// Each packet starts with its number and the time that it was sent.
	headerSize = 16
	// The buffers are large so that neither end slows the flow: a packet in a router's queue can still
	// be charged to the sender, and the receiver may not run for a while.
	socketBuffer = 512 << 20
)

// message is the kernel's struct mmsghdr.
type message struct {
	header unix.Msghdr
	_      uint32 // the length
}

func messageOf(buffer []byte) message {
	vector := &unix.Iovec{Base: &buffer[0]}
	vector.SetLen(len(buffer))
	return message{header: unix.Msghdr{Iov: vector, Iovlen: 1}}
}

// transfer calls sendmmsg or recvmmsg.
func transfer(call uintptr, fd int, messages []message) (int, error) {
	n, _, errno := unix.Syscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// socket is a UDP socket with a batch of buffers. It stays out of Go's poller,
// which would wake a thread for every packet.
type socket struct {
	fd       int
	buffers  [batchSize][]byte
	messages [batchSize]message
}

func newSocket(address netip.Addr, bufferOption, payload int) (*socket, error) {
	family := unix.AF_INET6
	if address.Is4() {
		family = unix.AF_INET
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("opening a UDP socket: %w", err)
	}
	s := &socket{fd: fd}
	for i := range s.messages {
		s.buffers[i] = make([]byte, payload)
		s.messages[i] = messageOf(s.buffers[i])
	}
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, bufferOption, socketBuffer); err != nil {
		s.close()
		return nil, fmt.Errorf("sizing a socket's buffer: %w", err)
	}
	return s, nil
}

// transfer sends or receives the first count buffers, and returns 0 for any error.
func (s *socket) transfer(call uintptr, count int) int {
	n, _ := transfer(call, s.fd, s.messages[:count])
	return n
}

func (s *socket) close() { _ = unix.Close(s.fd) }

func sockaddr(address netip.AddrPort) unix.Sockaddr {
	if address.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: address.Addr().As4(), Port: int(address.Port())}
	}
	return &unix.SockaddrInet6{Addr: address.Addr().As16(), Port: int(address.Port())}
}
