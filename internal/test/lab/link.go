package lab

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// End is one end of a link.
type End struct {
	Node *Node
	Name string
	// Addresses are prefixes such as 2001:db8::1/64 or 192.0.2.1/24.
	Addresses []string
}

// End describes an interface for Link to make.
func (n *Node) End(name string, addresses ...string) End {
	return End{Node: n, Name: name, Addresses: addresses}
}

// Link joins two nodes with a veth pair, and returns once it carries packets.
//
// As between two NICs, frames cross one by one and GRO merges them on arrival.
// A veth does that only if the sending end has TSO off.
func (l *Lab) Link(a, b End) {
	l.t.Helper()
	// When both ends have one index, the kernel delays carrier changes by up
	// to a second.
	l.mu.Lock()
	l.lastIndex += 2
	index := l.lastIndex
	l.mu.Unlock()
	a.Node.IP("link add name %s index %d type veth peer name %s index %d netns %s",
		a.Name, index, b.Name, index+1, b.Node.Namespace)
	for _, e := range []End{a, b} {
		e.Node.Run("ethtool", "-K", e.Name, "tso", "off", "gro", "on")
	}
	l.Connect(a, b)
}

// Connect brings up two interfaces that are already wired to each other, and
// returns once they carry packets.
func (l *Lab) Connect(a, b End) {
	l.t.Helper()
	for _, e := range []End{a, b} {
		if a.Node.router && b.Node.router {
			e.Node.AcceptSRH(e.Name)
		}
		l.mu.Lock()
		e.Node.ends[e.Name] = e
		l.mu.Unlock()
		e.Node.Up(e.Name)
	}
	a.Node.awaitLinkLocal(a.Name)
	b.Node.awaitLinkLocal(b.Name)
}

// Up sets one end of a link up, with its addresses, as a network manager would.
// The kernel removes IPv6 addresses from an interface that is set down.
//
// These addresses skip duplicate address detection, which takes two seconds.
// So does the link-local one, which is added here before the kernel adds it.
func (n *Node) Up(name string) {
	n.Lab.t.Helper()
	n.Lab.mu.Lock()
	addresses := n.ends[name].Addresses
	n.Lab.mu.Unlock()
	var lines strings.Builder
	for _, address := range append([]string{n.LinkLocal(name).String() + "/64"}, addresses...) {
		fmt.Fprintf(&lines, "address replace %s dev %s", address, name)
		if strings.Contains(address, ":") {
			lines.WriteString(" nodad")
		}
		lines.WriteString("\n")
	}
	n.IP("%slink set dev %s up", &lines, name)
}

// LinkLocal is the address that an interface derives from its MAC (RFC 4291, appendix A).
func (n *Node) LinkLocal(name string) netip.Addr {
	n.Lab.t.Helper()
	mac := n.Interface(name).HardwareAddr
	return netip.AddrFrom16([16]byte{0xfe, 0x80, 8: mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]})
}

// awaitLinkLocal waits for an interface to have a link-local IPv6 address that can be used.
func (n *Node) awaitLinkLocal(name string) {
	n.Lab.t.Helper()
	iface := n.Interface(name)
	Eventually(n.Lab.t, "a link-local address on "+name+" of "+n.Name, func() error {
		return n.Do(func() error {
			addresses, err := iface.Addrs()
			if err != nil {
				return err
			}
			for _, address := range addresses {
				found := netip.MustParsePrefix(address.String()).Addr()
				if found.Is6() && found.IsLinkLocalUnicast() {
					return bindable(found, iface)
				}
			}
			return fmt.Errorf("it has %v", addresses)
		})
	})
}

// bindable fails while the address is tentative.
func bindable(address netip.Addr, iface *net.Interface) error {
	// A zone by name would be looked up in a cache that all namespaces share.
	conn, err := net.ListenUDP("udp6", &net.UDPAddr{IP: address.AsSlice(), Zone: fmt.Sprint(iface.Index)})
	if err != nil {
		return err
	}
	return conn.Close()
}

// Offloads turns an interface's checksum and segmentation offloads on or off.
// With them on, a veth hands merged packets over whole, as a virtual machine does.
func (n *Node) Offloads(name string, on bool) {
	n.Lab.t.Helper()
	state := "off"
	if on {
		state = "on"
	}
	args := []string{"-K", name}
	for _, feature := range []string{"tx", "rx", "sg", "tso", "gso", "gro"} {
		args = append(args, feature, state)
	}
	n.Run("ethtool", args...)
}
