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
func (l *Lab) Link(a, b End) {
	l.t.Helper()
	// When both ends have one index, the kernel delays carrier changes by up
	// to a second.
	l.mu.Lock()
	l.lastIndex += 2
	index := l.lastIndex
	l.mu.Unlock()
	a.Node.IP("link add name %s index %d type veth peer name %s index %d netns %s\n%s",
		a.Name, index, b.Name, index+1, b.Node.Namespace, a.setup())
	b.Node.IP("%s", b.setup())
	a.Node.awaitLinkLocal(a.Name)
	b.Node.awaitLinkLocal(b.Name)
}

func (e End) setup() string {
	var lines strings.Builder
	for _, address := range e.Addresses {
		fmt.Fprintf(&lines, "address add %s dev %s", address, e.Name)
		if strings.Contains(address, ":") {
			lines.WriteString(" nodad")
		}
		lines.WriteString("\n")
	}
	return lines.String() + "link set dev " + e.Name + " up"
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
