//go:build kernel

package bpf

import (
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/btf"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// predecessor runs a program that holds maps, as an earlier daemon leaves one.
func predecessor(t *testing.T, specs ...*ebpf.MapSpec) (id uint32, maps mapSet) {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()}})
	lab.Check(t, err)
	maps = mapSet{}
	t.Cleanup(func() {
		maps.close()
		lab.Check(t, program.Close())
	})
	for _, spec := range specs {
		maps[spec.Name], err = ebpf.NewMap(spec)
		lab.Check(t, err)
		lab.Check(t, program.BindMap(maps[spec.Name]))
	}
	info, err := program.Info()
	lab.Check(t, err)
	programID, _ := info.ID()
	return uint32(programID), maps
}

func TestMapsAreMigratedBeforeAnyProgramRuns(t *testing.T) {
	id, old := predecessor(t,
		&ebpf.MapSpec{Name: "nrp_settings", Type: ebpf.Array, KeySize: 4, ValueSize: 32, MaxEntries: 1},
		&ebpf.MapSpec{Name: "nrp_interfaces", Type: ebpf.Hash, KeySize: 4, ValueSize: 4, MaxEntries: 8})
	// These are release 0.1's bytes for fc00:0:1::/48, 1 ms, interface 9 and the fast path.
	lab.Check(t, old["nrp_settings"].Put(uint32(0), []byte{
		0xfc, 0, 0, 0, 0, 1, 0, 0, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0, 0,
		0x40, 0x42, 0x0f, 0, 0, 0, 0, 0, 9, 0, 0, 0, 1, 0, 0, 0,
	}))
	lab.Check(t, old["nrp_interfaces"].Put(uint32(7), uint32(1)))

	d := &Datapath{}
	lab.Check(t, d.Load(id))
	defer d.Close()
	var settings nrpSettings
	lab.Check(t, d.objects.NrpSettings2.Lookup(uint32(0), &settings))
	cover, err := d.Cover()
	lab.Check(t, err)
	if cover != netip.MustParsePrefix("fc00:0:1::/48") || settings.IcmpInterval != 1e6 || settings.Device != 9 || settings.FastPath != 1 {
		t.Errorf("the settings are %+v", settings)
	}
	if interfaces, err := d.Interfaces(); err != nil || len(interfaces) != 1 || !interfaces[7].Link {
		t.Errorf("a map of another size became %v, %v", interfaces, err)
	}
}

func TestMapsOfANewerReleaseAreNotDropped(t *testing.T) {
	for _, name := range []string{"nrp_sids2", "nrp_sids"} {
		id, _ := predecessor(t, &ebpf.MapSpec{Name: name, Type: ebpf.Hash, KeySize: 16, ValueSize: 400, MaxEntries: 1})
		if err := new(Datapath).Load(id); err == nil || !strings.Contains(err.Error(), name+" is from a newer release") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// A map that keeps its size may still have had its fields moved.
func TestEachMapOfTheLastReleaseIsKeptOrMigrated(t *testing.T) {
	folder, err := lab.Output(exec.Command("../../../scripts/last-release"))
	lab.Check(t, err)
	old, err := ebpf.LoadCollectionSpec(strings.TrimSpace(folder) + "/src/srv6/internal/bpf/nrp_bpfel.o")
	lab.Check(t, err)
	spec, err := loadNrp()
	lab.Check(t, err)
	for name, was := range old.Maps {
		if !strings.HasPrefix(name, "nrp_") {
			continue
		}
		next, known := successor(spec, name)
		if !known {
			t.Errorf("the map %s has no successor", name)
			continue
		}
		now := spec.Maps[next.to]
		before, after := layout(was.Key)+layout(was.Value), layout(now.Key)+layout(now.Value)
		if next.fill == nil && (before != after || was.Type != now.Type) {
			t.Errorf("the map %s has changed from %s to %s: rename it, and add a migration", name, before, after)
		}
	}
}

func layout(t btf.Type) string {
	switch t := btf.UnderlyingType(t).(type) {
	case *btf.Struct:
		var fields []string
		for _, m := range t.Members {
			fields = append(fields, fmt.Sprintf("%s@%d %s", m.Name, m.Offset, layout(m.Type)))
		}
		return fmt.Sprint(fields)
	case *btf.Array:
		return fmt.Sprintf("[%d]%s", t.Nelems, layout(t.Type))
	case nil:
		return ""
	default:
		return t.TypeName()
	}
}
