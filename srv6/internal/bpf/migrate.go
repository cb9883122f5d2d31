package bpf

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
)

// A migration fills a map from one that an earlier release had in its place.
type migration struct {
	from, to string
	fill     func(from, to *ebpf.Map) error
}

// migrations must reach today's maps from those of every release.
var migrations = []migration{
	{"nrp_settings", "nrp_settings2", convert(func(old settingsV1) nrpSettings {
		return nrpSettings{
			SidBase: old.SIDBase, SidMask: old.SIDMask, IcmpInterval: old.ICMPInterval,
			Device: old.Device, FastPath: old.FastPath, Seg6local: old.Seg6Local,
		}
	})},
}

// settingsV1 is release 0.1's struct settings.
type settingsV1 struct {
	SIDBase, SIDMask, ICMPInterval uint64
	Device                         uint32
	FastPath, Seg6Local            uint8
	_                              [2]uint8
}

// convert makes a migration that keeps each key, and passes its value through f.
func convert[Old, New any](f func(Old) New) func(from, to *ebpf.Map) error {
	return func(from, to *ebpf.Map) error {
		var failed error
		err := each(from, func(key []byte, old Old) {
			if failed == nil {
				failed = to.Put(key, f(old))
			}
		})
		return errors.Join(err, failed)
	}
}

// mapSet holds open maps by name.
type mapSet map[string]*ebpf.Map

func (s mapSet) close() {
	for _, m := range s {
		_ = m.Close()
	}
}

// takeOver gives, for each of spec's maps, one with the running program's
// contents: that program's own if it still fits, or else a migrated copy. It fails
// where it cannot, since programs with an empty map would take the traffic of
// lines for best effort.
func takeOver(spec *ebpf.CollectionSpec, id uint32) (mapSet, error) {
	running, err := mapsOf(id)
	defer running.close()
	if err != nil {
		return nil, err
	}
	taken := mapSet{}
	for name, old := range running {
		next, ok := successor(spec, name)
		if !ok {
			return taken, errUnknownMap(name)
		}
		taken[next.to], err = migrate(old, spec.Maps[next.to], next)
		if err != nil {
			return taken, err
		}
	}
	return taken, nil
}

func errUnknownMap(name string) error {
	return fmt.Errorf("its map %s is from a newer release: install that release again, or clear the kernel with that release's `nrpd cleanup`", name)
}

// successor says which map takes the place of the named one.
func successor(spec *ebpf.CollectionSpec, name string) (migration, bool) {
	for _, m := range migrations {
		if m.from == name {
			return m, true
		}
	}
	return migration{from: name, to: name}, spec.Maps[name] != nil
}

func migrate(old *ebpf.Map, want *ebpf.MapSpec, m migration) (*ebpf.Map, error) {
	if m.fill == nil {
		if want.Compatible(old) == nil {
			return old.Clone()
		}
		if want.KeySize != old.KeySize() || want.ValueSize != old.ValueSize() {
			return nil, errUnknownMap(m.from)
		}
		// Only the size or the flags differ.
		m.fill = convert(func(value []byte) []byte { return value })
	}
	next, err := ebpf.NewMap(want)
	if err == nil {
		err = m.fill(old, next)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("migrating the map %s to %s: %w", m.from, m.to, err), next.Close())
	}
	return next, nil
}

// mapsOf opens the maps of a running program. The ID zero has none.
func mapsOf(id uint32) (mapSet, error) {
	maps := mapSet{}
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
		maps[info.Name] = m
	}
	return maps, nil
}
