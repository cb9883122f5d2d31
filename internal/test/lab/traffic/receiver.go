package traffic

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const pollInterval = 5 * time.Millisecond

type arrival struct {
	at    int64 // Unix nanoseconds
	delay time.Duration
}

// stamp is the control message of SO_TIMESTAMPNS.
type stamp struct {
	header unix.Cmsghdr
	time   unix.Timespec
}

type receiver struct {
	*socket
	address netip.AddrPort
	stamps  [batchSize]stamp
	// seen has a bit for each packet, so that a duplicate cannot hide a loss.
	seen     map[uint64]uint64
	arrivals []arrival
	count    atomic.Uint64
	// The number of the latest packet to arrive, and when it was sent.
	latest       atomic.Uint64
	latestSentAt atomic.Int64
}

func listen(address netip.Addr) (*receiver, error) {
	s, err := newSocket(address, unix.SO_RCVBUFFORCE, headerSize)
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		unix.Bind(s.fd, sockaddr(netip.AddrPortFrom(address, 0))))
	bound, nameErr := unix.Getsockname(s.fd)
	err = errors.Join(err, nameErr)
	if err != nil {
		s.close()
		return nil, fmt.Errorf("listening on %s: %w", address, err)
	}
	r := &receiver{socket: s, seen: map[uint64]uint64{}}
	switch bound := bound.(type) {
	case *unix.SockaddrInet4:
		r.address = netip.AddrPortFrom(address, uint16(bound.Port))
	case *unix.SockaddrInet6:
		r.address = netip.AddrPortFrom(address, uint16(bound.Port))
	}
	for i := range r.messages {
		r.messages[i].header.Control = (*byte)(unsafe.Pointer(&r.stamps[i]))
		r.messages[i].header.SetControllen(int(unsafe.Sizeof(stamp{})))
	}
	return r, nil
}

func (r *receiver) run(stop *atomic.Bool) {
	for {
		last := stop.Load()
		count := r.transfer(unix.SYS_RECVMMSG, batchSize)
		for i := range count {
			r.record(r.buffers[i], r.stamps[i].time.Nano())
		}
		if count == batchSize {
			continue
		}
		if last {
			return
		}
		time.Sleep(pollInterval)
	}
}

func (r *receiver) record(header []byte, at int64) {
	number := binary.BigEndian.Uint64(header)
	sent := int64(binary.BigEndian.Uint64(header[8:]))
	word := number / 64
	bit := uint64(1) << (number % 64)
	if r.seen[word]&bit != 0 {
		return
	}
	r.seen[word] |= bit
	r.arrivals = append(r.arrivals, arrival{at: at, delay: time.Duration(at - sent)})
	r.latest.Store(number)
	r.latestSentAt.Store(sent)
	r.count.Add(1)
}
