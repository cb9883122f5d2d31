package traffic

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// Merged watches an interface for packets that arrive longer than its MTU.
type Merged struct{ fd int }

// WatchMerged starts watching, until the lab's end.
func WatchMerged(n *lab.Node, device string) Merged {
	t := n.Lab.TB()
	t.Helper()
	iface := n.Interface(device)
	fd := lab.In(n, func() (int, error) {
		return unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	})
	t.Cleanup(func() { _ = unix.Close(fd) })
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_LEN},
		{Code: unix.BPF_JMP | unix.BPF_JGT, K: uint32(iface.MTU), Jf: 1},
		{Code: unix.BPF_RET, K: 1},
		{Code: unix.BPF_RET, K: 0},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	lab.Check(t, unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &program))
	lab.Check(t, unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1))
	all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	lab.Check(t, unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: iface.Index, Protocol: all}))
	return Merged{fd}
}

// Seen reports whether such a packet has arrived.
func (m Merged) Seen() bool {
	_, _, err := unix.Recvfrom(m.fd, make([]byte, 1), unix.MSG_PEEK)
	return err == nil
}
