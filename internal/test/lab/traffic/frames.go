package traffic

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// Frames sends ready-made Ethernet frames in turn, as cheaply as a socket can.
type Frames struct {
	t        lab.TB
	fd       int
	messages []message
	next     int
}

// NewFrames prepares to send frames from an interface, bypassing its qdisc.
func NewFrames(t lab.TB, from *lab.Node, device string, frames ...[]byte) *Frames {
	t.Helper()
	f := &Frames{t: t}
	f.fd = lab.In(from, func() (int, error) { return unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0) })
	t.Cleanup(func() { _ = unix.Close(f.fd) })
	lab.Check(t, unix.Bind(f.fd, &unix.SockaddrLinklayer{Ifindex: from.Interface(device).Index}))
	lab.Check(t, unix.SetsockoptInt(f.fd, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1))
	for i := range max(len(frames), batchSize) {
		f.messages = append(f.messages, messageOf(frames[i%len(frames)]))
	}
	return f
}

// Send sends the next count frames.
func (f *Frames) Send(count int) {
	for count > 0 {
		sent, err := transfer(unix.SYS_SENDMMSG, f.fd, f.messages[f.next:min(f.next+count, f.next+batchSize, len(f.messages))])
		if err != nil && !errors.Is(err, unix.EINTR) {
			f.t.Fatalf("sending frames: %v", err)
		}
		count -= sent
		f.next = (f.next + sent) % len(f.messages)
	}
}
