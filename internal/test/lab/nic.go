package lab

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
)

// NICs are the pairs of emulated NICs that `scripts/guest -n` gives.
type NICs struct {
	lab  *Lab
	used int
}

// NICs loads the NICs' driver, whose offloads stay at their defaults.
func (l *Lab) NICs() *NICs {
	l.t.Helper()
	driver := os.Getenv("NRPD_NIC_DRIVER")
	if driver == "" {
		l.t.Fatalf("this test needs the guest's NICs: use make test-nics")
	}
	LoadModules(l.t, driver)
	return &NICs{lab: l}
}

// Link is Lab.Link over the next pair of NICs.
func (n *NICs) Link(a, b End) {
	t := n.lab.t
	t.Helper()
	cards, err := net.Interfaces()
	Check(t, err)
	for side, e := range []End{a, b} {
		mac := fmt.Sprintf("52:54:00:00:%02x:%02x", n.used, side)
		i := slices.IndexFunc(cards, func(card net.Interface) bool { return card.HardwareAddr.String() == mac })
		if i < 0 {
			t.Fatalf("the guest has no card with the address %s", mac)
		}
		_, err := Output(exec.Command("ip", "link", "set", cards[i].Name, "netns", e.Node.Namespace, "name", e.Name))
		Check(t, err)
	}
	n.used++
	n.lab.Connect(a, b)
}
