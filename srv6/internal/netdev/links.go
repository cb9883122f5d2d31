package netdev

import (
	"errors"
	"fmt"
	"iter"
	"net/netip"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/nrp"
)

// Role says what an interface is to the SR domain.
type Role uint8

// The roles.
const (
	// Outside is for an interface from which SIDs are not accepted.
	Outside Role = iota
	// Link gets the ingress program.
	Link
	// QueuedLink also keeps the egress program that its scheduler attaches.
	QueuedLink
)

// SetRole sets the role of whichever interface has a name.
func (t *Table) SetRole(name string, role Role) {
	if t.roles[name] == role {
		return
	}
	t.roles[name] = role
	if role == Outside {
		delete(t.roles, name)
	}
	if i := t.byName[name]; i != nil {
		t.dirty.Add(i.Index)
	}
}

// checkEligible says why an interface cannot be a link.
func checkEligible(i *iface) error {
	switch {
	case i == nil:
		return errors.New("there is no such interface")
	case i.ownName != "":
		return errors.New("the interface is nrpd's own")
	case !i.Ethernet:
		return errors.New("the interface is not Ethernet")
	case i.Member:
		return errors.New("the interface is a member of a bond or bridge: make that the link")
	}
	return nil
}

func (t *Table) roleOf(i *iface) Role {
	if i == nil || t.byName[i.Name] != i || t.roles[i.Name] == Outside || checkEligible(i) != nil {
		return Outside
	}
	return t.roles[i.Name]
}

// IsLink reports whether an interface serves as a link.
func (t *Table) IsLink(index int) bool { return t.roleOf(t.byIndex[index]) != Outside }

// HasLinks reports whether any link is configured, present or not.
func (t *Table) HasLinks() bool { return len(t.roles) > 0 }

// Links lists the interfaces that serve as links.
func (t *Table) Links() iter.Seq2[rtnl.Link, Role] {
	return func(yield func(rtnl.Link, Role) bool) {
		for i := range t.links() {
			if !yield(i.Link, t.roles[i.Name]) {
				return
			}
		}
	}
}

func (t *Table) links() iter.Seq[*iface] {
	return func(yield func(*iface) bool) {
		for name := range t.roles {
			i := t.byName[name]
			if t.roleOf(i) != Outside && !yield(i) {
				return
			}
		}
	}
}

// SmallestLinkMTU is zero if no link is present.
func (t *Table) SmallestLinkMTU() (mtu uint32) {
	for i := range t.links() {
		if mtu == 0 || i.MTU < mtu {
			mtu = i.MTU
		}
	}
	return mtu
}

// Link returns a link's interface and speed, and why it is not set up. The index
// is zero if there is no interface that can be the link.
func (t *Table) Link(name string) (rtnl.Link, nrp.Rate, error) {
	i := t.byName[name]
	if err := checkEligible(i); err != nil {
		return rtnl.Link{}, 0, err
	}
	return i.Link, i.speed, i.linkErr
}

// Addresses returns a link's IPv6 addresses. The caller must not change them.
func (t *Table) Addresses(index int) []netip.Prefix {
	if i := t.byIndex[index]; i != nil {
		return i.addresses
	}
	return nil
}

// Probe is Link for a check. It reads the kernel, and fails only if it cannot.
func (t *Table) Probe(name string) (rtnl.Link, nrp.Rate, error) {
	err := t.readNamed(name)
	i := t.byName[name]
	if eligible := checkEligible(i) == nil; err != nil || !eligible {
		return rtnl.Link{}, 0, err
	}
	if err := t.readDetails(i); err != nil {
		return rtnl.Link{}, 0, fmt.Errorf("link %q: %w", name, err)
	}
	return i.Link, i.speed, nil
}

// PollSpeeds follows the speed of stacked links. A bond sends no event when a
// member fails, and neither does a VLAN on it.
func (t *Table) PollSpeeds() {
	for i := range t.links() {
		if i.Kind == "" || i.Kind == "veth" {
			continue
		}
		speed := t.pass.Conn.Speed(i.Name)
		if speed != 0 && speed != i.speed {
			i.detailsCurrent = false
			t.dirty.Add(i.Index)
			t.pass.Repaired("a link's speed has changed", "link", i.Name, "speed", speed)
		}
	}
}
