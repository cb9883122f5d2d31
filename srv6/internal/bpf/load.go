// Package bpf loads the data plane's eBPF programs and keeps their maps.
//
// Nothing is pinned. Attached programs hold the maps, and the next daemon finds
// them from the ID of any such program.
package bpf

import (
	"errors"
	"fmt"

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

// Datapath is the programs with their maps.
type Datapath struct {
	// Ingress and Egress go on links, Guard on other interfaces, and Device at
	// the egress of nrpd0.
	Ingress, Egress, Guard, Device Program
	// StackedEgress replaces Egress on a link whose HTB has Classifier.
	StackedEgress, Classifier Program

	objects nrpObjects
}

// Load loads the programs. They take over the maps of the running program with
// the ID predecessor, unless that is zero.
func Load(predecessor uint32) (*Datapath, error) {
	spec, err := loadNrp()
	if err != nil {
		return nil, err
	}
	inherited, err := inherit(spec, predecessor)
	defer func() {
		for _, m := range inherited {
			_ = m.Close()
		}
	}()
	if err != nil {
		return nil, fmt.Errorf("opening the maps of the running eBPF program: %w", err)
	}
	d := &Datapath{}
	if err := spec.LoadAndAssign(&d.objects, &ebpf.CollectionOptions{MapReplacements: inherited}); err != nil {
		return nil, fmt.Errorf("loading the eBPF programs (they need Linux 6.1, CAP_BPF, CAP_PERFMON and CAP_NET_ADMIN): %w", err)
	}
	o := &d.objects
	for to, from := range map[*Program]*ebpf.Program{&d.Ingress: o.NrpIngress, &d.Egress: o.NrpEgress, &d.Guard: o.NrpGuard, &d.Device: o.NrpDevice, &d.StackedEgress: o.NrpStacked, &d.Classifier: o.NrpClassifier} {
		if *to, err = d.bind(from); err != nil {
			return nil, errors.Join(fmt.Errorf("binding the maps to %s: %w", from, err), d.Close())
		}
	}
	return d, nil
}

// inherit opens the maps of a running program that still fit their names.
func inherit(spec *ebpf.CollectionSpec, id uint32) (map[string]*ebpf.Map, error) {
	maps := map[string]*ebpf.Map{}
	if id == 0 {
		return maps, nil
	}
	program, err := ebpf.NewProgramFromID(ebpf.ProgramID(id))
	if err != nil {
		return maps, err
	}
	defer program.Close()
	info, err := program.Info()
	if err != nil {
		return maps, err
	}
	ids, _ := info.MapIDs()
	for _, id := range ids {
		m, err := ebpf.NewMapFromID(id)
		if err != nil {
			return maps, err
		}
		info, err := m.Info()
		if err != nil {
			return maps, errors.Join(err, m.Close())
		}
		if want := spec.Maps[info.Name]; want != nil && want.Compatible(m) == nil && maps[info.Name] == nil {
			maps[info.Name] = m
		} else {
			_ = m.Close()
		}
	}
	return maps, nil
}

// bind makes a program hold every map, even those that it does not use.
func (d *Datapath) bind(p *ebpf.Program) (Program, error) {
	o := &d.objects
	for _, m := range []*ebpf.Map{
		o.NrpAdjacencies, o.NrpClasses, o.NrpCounters, o.NrpIcmpDue, o.NrpInterfaces, o.NrpLists,
		o.NrpPolicies, o.NrpPunts, o.NrpSegments, o.NrpSettings, o.NrpShortcuts, o.NrpSids, o.NrpSteered,
	} {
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
func (d *Datapath) Close() error { return d.objects.Close() }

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
