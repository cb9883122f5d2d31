package kernel

import (
	"encoding/binary"
	"fmt"
	"net"

	"github.com/mdlayher/socket"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// PacketSocket opens a packet socket that receives nothing until it is bound, and whose packets
// start after the link-layer header.
func PacketSocket() (*socket.Conn, error) {
	conn, err := socket.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0, "packet", nil)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	return conn, nil
}

// SetFilter attaches a socket filter.
func SetFilter(conn *socket.Conn, filter ...bpf.Instruction) error {
	program, err := bpf.Assemble(filter)
	if err != nil {
		return err
	}
	return conn.SetBPF(program)
}

// LinkAddr is the address of a packet socket's peer. Index 0 is every interface.
func LinkAddr(etherType uint16, index int, mac net.HardwareAddr) *unix.SockaddrLinklayer {
	addr := &unix.SockaddrLinklayer{
		Protocol: binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, etherType)),
		Ifindex:  index,
	}
	addr.Halen = uint8(copy(addr.Addr[:], mac))
	return addr
}
