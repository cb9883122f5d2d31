package srv6

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"reflect"
	"slices"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/htb"
)

type link struct {
	Link
	name       string
	partitions map[nrp.ID]*partition
	reserved   nrp.Rate
	// The partitions in touched are due, or all if whole is set.
	touched set[nrp.ID]
	whole   bool

	// port is nil unless its interface is there and fit.
	port  *port
	state LinkState
}

type partition struct {
	Partition
	class htb.Class
	state PartitionState
}

const vlanTag = 4

var (
	errNoInterface = errors.New("there is no such interface")
	errNoSpeed     = errors.New("the interface reports no speed: give the link a capacity")
)

// unfit says why an interface cannot be a link.
func unfit(port *port) error {
	switch {
	case port == nil:
		return errNoInterface
	case port.is(device), port.is(devicePeer):
		return errors.New("the interface is nrpd's own")
	case !port.Ethernet:
		return errors.New("the interface is not Ethernet")
	case port.Member:
		return errors.New("the interface is a member of a bond or bridge: make that the link")
	}
	return nil
}

func (p *Plane) touchLink(l *link) {
	l.whole = true
	p.due.links.add(l.name)
}

// setLink records a link and returns what it was. Deleting one deletes its
// partitions, which the caller has done.
func (p *Plane) setLink(name string, want *Link) (was *Link) {
	l := p.links[name]
	if l != nil {
		was = new(l.Link)
	}
	switch {
	case want == nil:
		delete(p.links, name)
		p.touchAdjacencies(name)
	case l == nil:
		l = &link{name: name, partitions: map[nrp.ID]*partition{}}
		p.links[name] = l
		fallthrough
	default:
		l.Link = *want
		p.touchLink(l)
	}
	if port := p.portNamed[name]; port != nil {
		p.due.ports.add(port.Index)
	}
	return was
}

// setPartition records a partition of a known link and returns what it was.
func (p *Plane) setPartition(key PartitionKey, want *Partition) (was *Partition) {
	l := p.links[key.Link]
	if l == nil {
		return nil
	}
	part := l.partitions[key.NRP]
	if part != nil {
		was = new(part.Partition)
		l.reserved -= part.Bandwidth
	}
	switch {
	case want == nil:
		delete(l.partitions, key.NRP)
		p.touchSIDs(p.sidsIn[key])
		if l.port != nil {
			l.port.retiring.add(key.NRP)
		}
	case part == nil:
		part = &partition{}
		l.partitions[key.NRP] = part
		fallthrough
	default:
		part.Partition = *want
		l.reserved += want.Bandwidth
		l.touched.add(key.NRP)
	}
	p.due.links.add(key.Link)
	return was
}

// syncLink installs a link with its partitions, and returns its interface.
func (p *Plane) syncLink(name string) *port {
	l := p.links[name]
	if l == nil {
		return nil
	}
	port, state := p.portNamed[name], LinkState{Capacity: l.Capacity, Reserved: l.reserved}
	err := unfit(port)
	if l.port = nil; err == nil {
		l.port, l.whole = port, l.whole || !port.inspected
		err = p.equip(l)
		state.Capacity = cmp.Or(l.Capacity, port.speed)
		state.Up, state.MTU, state.MAC, state.Addresses = port.Up, port.MTU, net.HardwareAddr(slices.Clone(port.MAC[:])), port.addresses
	}
	state.Status = statusOf(err)
	state.Available = reservable(state.Capacity) - min(reservable(state.Capacity), l.reserved)

	ids := l.touched.take()
	if l.whole || state.Status != l.state.Status {
		for id := range l.partitions {
			ids.add(id)
		}
		p.touchAdjacencies(name)
	}
	for _, id := range slices.Sorted(maps.Keys(ids)) {
		if part := l.partitions[id]; part != nil {
			p.syncPartition(l, id, part, err)
		}
	}
	if !reflect.DeepEqual(state, l.state) {
		p.announce(Entry{Kind: KindLink, Name: name})
	}
	l.state, l.whole = state, false
	return l.port
}

func reservable(capacity nrp.Rate) nrp.Rate { return capacity - ControlRate(capacity) }

func (l *link) sizing() htb.Link {
	capacity := cmp.Or(l.Capacity, l.port.speed)
	overhead := l.Overhead
	if l.port.Kind == "vlan" {
		overhead += vlanTag // the tag is added after the queues
	}
	return htb.Link{Capacity: capacity, Control: ControlRate(capacity), Reserved: l.reserved, MTU: l.port.MTU, Overhead: overhead}
}

// stacked reports whether an interface may send through others, as a VLAN or bond does.
func stacked(port *port) bool { return port.Kind != "" && port.Kind != "veth" }

// pollSpeeds follows the speed of stacked links. A bond's changes without an
// event when a member fails, and so does that of a VLAN on it.
func (p *Plane) pollSpeeds() {
	for name, l := range p.links {
		if l.port == nil || !stacked(l.port) {
			continue
		}
		if speed := p.conn.Speed(l.port.Name); speed != 0 && speed != l.port.speed {
			l.port.described = false
			p.touchLink(l)
			p.repaired("a link's speed has changed", "link", name, "speed", speed)
		}
	}
}

// warnings tells of what keeps a link's queues from guarding its partitions.
func (l *link) warnings() (warnings []string) {
	if l.port == nil || len(l.partitions) == 0 {
		return nil
	}
	if speed := l.port.speed; l.port.Kind == "bond" && speed != 0 && speed < l.Capacity {
		warnings = append(warnings, fmt.Sprintf(
			"link %q has a capacity of %s, but the bond now carries %s: restore its members, or lower the capacity", l.name, l.Capacity, speed))
	}
	if !l.port.tree.Segments() {
		warnings = append(warnings, fmt.Sprintf(
			"merged packets can overrun the capacity of link %q, as the kernel has no tbf qdisc: install the module sch_tbf and restart nrpd", l.name))
	}
	return warnings
}

// egressProgram leaves the class to the HTB's filter only where that is in place.
func (p *Plane) egressProgram(port *port) bpf.Program {
	if port.tree.HasClassifier() {
		return p.programs.StackedEgress
	}
	return p.programs.Egress
}

// obstacle names what of another owner's keeps partitions off an interface.
func obstacle(port *port) error {
	if port.clsact.Kind == "ingress" {
		return errIngressQdisc
	}
	return port.tree.Foreign()
}

// equip gives a link its programs and the classes that partitions hang among.
func (p *Plane) equip(l *link) error {
	port := l.port
	port.guardErr = nil
	err := errors.Join(p.describe(port), p.inspect(port))
	if err == nil {
		err = p.note(port, bpf.Interface{Link: true, OwnClsact: port.noted.OwnClsact})
	}
	// An earlier release's tree gets our classes before our program names them.
	if err == nil && port.tree.Ours() && len(l.partitions) > 0 && l.sizing().Capacity != 0 {
		err = p.putBaseClasses(l)
	}
	if err == nil {
		err = p.attach(port)
	}
	switch {
	case errors.Is(err, errIngressQdisc):
		return err
	case err != nil || len(l.partitions) == 0:
		return p.portFailed(port, err)
	case obstacle(port) != nil:
		return obstacle(port)
	case l.sizing().Capacity == 0:
		return errNoSpeed
	}
	err = port.tree.Plant()
	if err == nil {
		err = p.putBaseClasses(l)
	}
	if err == nil {
		err = p.attach(port) // a new classifier calls for the other egress program
	}
	return p.portFailed(port, err)
}

func (p *Plane) putBaseClasses(l *link) error {
	for _, shape := range l.sizing().BaseClasses() {
		if err := l.port.tree.Put(shape); err != nil {
			return err
		}
	}
	if !stacked(l.port) {
		return nil
	}
	return l.port.tree.PutClassifier(p.programs.Classifier)
}

func (p *Plane) syncPartition(l *link, id nrp.ID, part *partition, err error) {
	var state PartitionState
	var class htb.Class
	if err == nil {
		if class, err = p.classFor(l.port, id); err == nil {
			shape := l.sizing().Partition(class, part.Bandwidth, part.MaxBandwidth, part.QueueLimit)
			state.QueueLimit, err = shape.Limit, l.port.tree.Put(shape)
		}
		err = p.portFailed(l.port, err)
	} else {
		err = fmt.Errorf("link %q: %w", l.name, err)
	}
	state.Status = statusOf(err)
	if state.Status != part.state.Status || class != part.class {
		p.touchSIDs(p.sidsIn[PartitionKey{l.name, id}])
	}
	if state != part.state {
		p.announce(Entry{Kind: KindPartition, Name: l.name, NRP: id})
	}
	part.class, part.state = class, state
}

// classFor gives an NRP a class on an interface, which it then keeps.
func (p *Plane) classFor(port *port, id nrp.ID) (htb.Class, error) {
	if class, ok := port.classes[id]; ok {
		return class, nil
	}
	if len(port.taken) >= int(htb.LastPartition) {
		return 0, errors.New("all classes are taken: delete partitions first")
	}
	class := htb.UsualClass(id)
	for port.taken.has(class) {
		class = class.Next()
	}
	if class != htb.UsualClass(id) {
		if err := p.programs.PutClass(port.Index, id, uint16(class)); err != nil {
			return 0, err
		}
	}
	port.classes[id] = class
	port.taken.add(class)
	return class, nil
}

func (p *Plane) releaseClass(port *port, id nrp.ID) error {
	class := port.classes[id]
	if class != htb.UsualClass(id) && p.programs != nil {
		if err := p.programs.PutClass(port.Index, id, 0); err != nil {
			return err
		}
	}
	delete(port.classes, id)
	delete(port.taken, class)
	return nil
}

// trimQueues removes the classes that no partition has, or all queues of an
// interface that has no partitions.
func (p *Plane) trimQueues(port *port) error {
	var wanted map[nrp.ID]*partition
	l := p.linkOn(port)
	if l != nil {
		wanted = l.partitions
	}
	if len(wanted) == 0 {
		port.sweep = true
		if err := port.tree.Fell(); err != nil {
			return err
		}
	}
	retiring := port.retiring.take()
	if port.sweep {
		for id := range port.classes {
			retiring.add(id)
		}
	}
	for id := range retiring {
		if class, ok := port.classes[id]; ok && wanted[id] == nil {
			if err := cmp.Or(port.tree.Remove(class), p.releaseClass(port, id)); err != nil {
				return err
			}
		}
	}
	// Until a link is installed, not all of its partitions know their class.
	if !port.sweep || l == nil || !l.state.Installed {
		return nil
	}
	for _, class := range port.tree.Partitions() {
		if port.taken.has(class) {
			continue
		}
		if err := port.tree.Remove(class); err != nil {
			return err
		}
	}
	port.sweep = false
	return nil
}
