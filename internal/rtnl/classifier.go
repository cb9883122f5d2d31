package rtnl

import (
	"encoding/binary"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// classifierOf names nrpd's filter on a classful qdisc.
func classifierOf(ifindex int, qdisc Handle) tcMessage {
	const priority, handle = 1, 1
	everyProtocol := native.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	return tcMessage{ifindex: ifindex, handle: handle, parent: qdisc, kind: "bpf", info: priority<<16 | uint32(everyProtocol)}
}

// decodeClassifier gives the ID of the program, or zero for any other filter.
func decodeClassifier(message []byte) (program uint32, err error) {
	m, err := decodeTC(message)
	if ours := classifierOf(m.ifindex, m.parent); err != nil || m.kind != ours.kind || m.handle != ours.handle || m.info != ours.info {
		return 0, err
	}
	err = walk(m.options, 0, func(d *netlink.AttributeDecoder) {
		if d.Type() == bpfID {
			program = d.Uint32()
		}
	})
	return program, err
}

// Classifier returns the ID of the program that PutClassifier attached, or zero.
func (c *Conn) Classifier(ifindex int, qdisc Handle) (program uint32, err error) {
	programs, err := dump(c, tcMessage{ifindex: ifindex, parent: qdisc}.request(unix.RTM_GETTFILTER), decodeClassifier)
	for _, id := range programs {
		program = max(program, id)
	}
	return program, err
}

// PutClassifier attaches a program that picks a qdisc's class, atomically
// in place of our former one. It returns the ID of the program that then runs.
func (c *Conn) PutClassifier(ifindex int, qdisc Handle, fd int) (uint32, error) {
	r := classifierOf(ifindex, qdisc).request(unix.RTM_NEWTFILTER)
	r.nest(tcaOptions, func(e *netlink.AttributeEncoder) {
		e.Uint32(bpfFD, uint32(fd))
		e.String(bpfName, "nrpd")
	})
	echo, err := c.change(r, netlink.Create|netlink.Replace|netlink.Echo)
	if err != nil {
		return 0, err
	}
	return decodeClassifier(echo)
}
