// Package bpf loads the data plane's eBPF programs and keeps their maps. It is not
// for use outside nrpd.
//
// Nothing is pinned. Attached programs hold the maps, and the next daemon finds
// them from the ID of any such program.
package bpf

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/cilium/ebpf"
)

// Numbers that the programs and the queues must agree on.
const (
	HTBMajor            = 0x4e52
	ClassControl        = 0x4e01
	ClassTransitControl = 0x4e02
	ClassBestEffort     = 0x4e03
)

// These fail to compile if the C source disagrees.
var (
	_ = [1]bool{}[nrpClassIdHTB_MAJOR-HTBMajor]
	_ = [1]bool{}[nrpClassIdCLASS_CONTROL-ClassControl]
	_ = [1]bool{}[nrpClassIdCLASS_TRANSIT_CONTROL-ClassTransitControl]
	_ = [1]bool{}[nrpClassIdCLASS_BEST_EFFORT-ClassBestEffort]
)

// Program is a loaded program. The zero value is none.
type Program struct {
	FD int
	ID uint32
}

// Datapath is the programs with their maps. The zero value has none until Load.
type Datapath struct {
	// Ingress and Egress go on links, and Guard on other interfaces. Device goes
	// at the egress of nrpd0, and Segmented at its ingress.
	Ingress, Egress, Guard, Device, Segmented Program
	// StackedEgress replaces Egress on a link whose HTB has Classifier.
	StackedEgress, Classifier Program

	objects      nrpObjects
	slots        pool[Slot]
	adjacencyIDs pool[AdjacencyID]
	// settings are those last written.
	settings Settings
}

// Loaded reports whether there are programs and maps.
func (d *Datapath) Loaded() bool { return d.Ingress.ID != 0 }

// Load loads the programs. Unless predecessor is zero, they start with all that
// is in the maps of the running program with that ID, which is left as it is.
func (d *Datapath) Load(predecessor uint32) error {
	spec, err := loadNrp()
	if err != nil {
		return err
	}
	maps, err := takeOver(spec, predecessor)
	defer maps.close()
	if err != nil {
		return fmt.Errorf("taking over the maps of the running eBPF program: %w", err)
	}
	if err := spec.LoadAndAssign(&d.objects, &ebpf.CollectionOptions{MapReplacements: maps}); err != nil {
		return fmt.Errorf("loading the eBPF programs (they need Linux 6.1, CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN): %w", err)
	}
	o := &d.objects
	for to, from := range map[*Program]*ebpf.Program{
		&d.Ingress: o.NrpIngress, &d.Egress: o.NrpEgress, &d.Guard: o.NrpGuard, &d.Device: o.NrpDevice, &d.Segmented: o.NrpSegmented,
		&d.StackedEgress: o.NrpStacked, &d.Classifier: o.NrpClassifier,
	} {
		*to, err = d.bind(from)
		if err != nil {
			return errors.Join(fmt.Errorf("binding the maps to %s: %w", from, err), d.Close())
		}
	}
	d.slots.size = int(o.NrpCounters.MaxEntries())
	d.adjacencyIDs.size = int(o.NrpAdjacencies.MaxEntries())
	return nil
}

// bind makes a program hold every map, even those that it does not use.
func (d *Datapath) bind(p *ebpf.Program) (Program, error) {
	for _, field := range reflect.ValueOf(d.objects.nrpMaps).Fields() {
		m, _ := reflect.TypeAssert[*ebpf.Map](field)
		if err := p.BindMap(m); err != nil {
			return Program{}, err
		}
	}
	info, err := p.Info()
	if err != nil {
		return Program{}, err
	}
	id, _ := info.ID()
	return Program{FD: p.FD(), ID: uint32(id)}, nil
}

// Close lets go of the programs. Those that are attached go on running.
func (d *Datapath) Close() error {
	err := d.objects.Close()
	*d = Datapath{}
	return err
}

// put writes an entry and reads it back.
func put[K any, V comparable](m *ebpf.Map, key K, value V) error {
	var held V
	err := m.Put(&key, &value)
	if err == nil {
		err = m.Lookup(&key, &held)
	}
	if err == nil && held != value {
		err = errors.New("it reads back differently")
	}
	if err != nil {
		return fmt.Errorf("writing to the eBPF map %s: %w", m, err)
	}
	return nil
}

func remove[K any](m *ebpf.Map, key K) error {
	if err := m.Delete(&key); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
		return fmt.Errorf("deleting from the eBPF map %s: %w", m, err)
	}
	return nil
}

func each[K, V any](m *ebpf.Map, visit func(K, V)) error {
	var key K
	var value V
	entries := m.Iterate()
	for entries.Next(&key, &value) {
		visit(key, value)
	}
	if err := entries.Err(); err != nil {
		return fmt.Errorf("reading the eBPF map %s: %w", m, err)
	}
	return nil
}

// first reads the first n entries of an array with one call.
func first[V any](m *ebpf.Map, n int) ([]V, error) {
	values := make([]V, n)
	if n == 0 {
		return values, nil
	}
	var cursor ebpf.MapBatchCursor
	read, err := m.BatchLookup(&cursor, make([]uint32, n), values, nil)
	if read < n {
		return nil, fmt.Errorf("reading the eBPF map %s: %w", m, err)
	}
	return values, nil
}
