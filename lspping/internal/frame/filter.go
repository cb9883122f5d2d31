package frame

import (
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/lspping/echo"
)

// EtherTypes are the protocols that a request can arrive under.
var EtherTypes = [...]uint16{unix.ETH_P_MPLS_UC, unix.ETH_P_IP, unix.ETH_P_IPV6}

// Filter returns a socket filter for packets of one of the [EtherTypes], which passes those
// that look like echo requests. It tests the destination first, as that rules out other traffic.
func Filter(etherType uint16) []bpf.Instruction {
	switch etherType {
	case unix.ETH_P_IP:
		return ipv4Filter
	case unix.ETH_P_IPV6:
		return ipv6Filter
	}
	// Classic BPF has no loops. Each step leaves the offset of what follows its label in X.
	var filter []bpf.Instruction
	for i := range MaxLabels {
		filter = append(filter,
			bpf.LoadConstant{Dst: bpf.RegX, Val: uint32(4*i + 4)},
			bpf.LoadAbsolute{Off: uint32(4*i + 2), Size: 1},
			bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: 1, SkipTrue: uint8(3*(MaxLabels-1-i) + 1)})
	}
	filter = append(filter, drop,
		bpf.LoadIndirect{Off: 0, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpGreaterOrEqual, Val: 0x60, SkipTrue: uint8(len(ipv4Filter))})
	return append(append(filter, ipv4Filter...), ipv6Filter...)
}

var (
	drop = bpf.RetConstant{Val: 0}
	pass = bpf.RetConstant{Val: 1 << 17}
)

// These two expect the IP header at offset X, which starts as 0.
var (
	ipv4Filter = []bpf.Instruction{
		bpf.LoadIndirect{Off: 16, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 127, SkipFalse: 10},
		bpf.LoadIndirect{Off: 9, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_UDP, SkipFalse: 8},
		bpf.LoadIndirect{Off: 0, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 15},
		bpf.ALUOpConstant{Op: bpf.ALUOpShiftLeft, Val: 2},
		bpf.ALUOpX{Op: bpf.ALUOpAdd},
		bpf.TAX{},
		bpf.LoadIndirect{Off: 2, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: echo.Port, SkipFalse: 1},
		pass,
		drop,
	}
	ipv6Filter = []bpf.Instruction{
		bpf.LoadIndirect{Off: 24, Size: 4}, // zero in both ::1 and ::ffff:127.0.0.0/104
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: 0, SkipFalse: 11},
		bpf.LoadIndirect{Off: 6, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_UDP, SkipTrue: 6},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_HOPOPTS, SkipFalse: 8},
		bpf.LoadIndirect{Off: ipv6Len + 1, Size: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpAdd, Val: 1},
		bpf.ALUOpConstant{Op: bpf.ALUOpShiftLeft, Val: 3},
		bpf.ALUOpX{Op: bpf.ALUOpAdd},
		bpf.TAX{},
		bpf.LoadIndirect{Off: ipv6Len + 2, Size: 2},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: echo.Port, SkipFalse: 1},
		pass,
		drop,
	}
)
