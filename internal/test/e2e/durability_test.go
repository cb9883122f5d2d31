//go:build kernel

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

func TestKillsLoseNoChange(t *testing.T) {
	kills := 200
	if lab.Emulated() {
		kills = 5 // a start takes seconds there
	}
	c := newCommitLab(t)
	c.Start()
	random := rand.New(rand.NewPCG(1, 2))
	acknowledged := 1
	unacknowledged := 0
	c.underTraffic(func() {
		for range kills {
			// The kill comes at a random point of the next Set or so, however slow this machine is.
			conn := dialDaemon(t, c.Daemon)
			began := time.Now()
			set := func() error {
				_, err := conn.Set(t.Context(), replaceWith(t, generation(acknowledged+1)))
				if err == nil {
					acknowledged++
				}
				return err
			}
			lab.Check(t, set())
			killer := time.AfterFunc(time.Duration(random.Float64()*1.5*float64(time.Since(began))), c.Kill)
			var err error
			for err == nil {
				err = set()
			}
			if killer.Stop() {
				t.Fatalf("a Set failed before the kill: %v", err)
			}
			lab.Check(t, conn.Close())
			c.Kill()

			c.Start()
			switch g := c.generationInForce(); g {
			case acknowledged:
			case acknowledged + 1:
				acknowledged++
				unacknowledged++
			default:
				t.Fatalf("generation %d is in force after %d was acknowledged", g, acknowledged)
			}
			c.wantKernel(acknowledged)
		}
	})
	t.Logf("%d changes; %d of %d kills came between the write and the answer", acknowledged, unacknowledged, kills)
	if kills > 100 && (unacknowledged == 0 || unacknowledged == kills) {
		t.Error("the kills did not fall on both sides of the write")
	}
}

// smallDisk mounts a file system that only this goroutine, and the processes
// that it starts, can see. It returns a function that changes the mount's flags.
func smallDisk(t *testing.T, dir string) (remount func(flags uintptr)) {
	runtime.LockOSThread() // It is never unlocked, so the thread and its mounts end with the test.
	lab.Check(t, os.MkdirAll(dir, 0o700))
	lab.Check(t, unix.Unshare(unix.CLONE_NEWNS))
	lab.Check(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""))
	lab.Check(t, unix.Mount("tmpfs", dir, "tmpfs", 0, "size=1m"))
	t.Cleanup(func() { lab.Check(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return func(flags uintptr) {
		lab.Check(t, unix.Mount("", dir, "", unix.MS_REMOUNT|flags, ""))
		// Only the file system keeps the flags. The daemon has a copy of the mount, which we cannot reach.
		lab.Check(t, unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_BIND, ""))
	}
}

func TestFullOrReadOnlyDiskChangesNothing(t *testing.T) {
	c := newCommitLab(t)
	remount := smallDisk(t, c.StateDir)
	c.Start()
	refused := func(g int, cause string) {
		t.Helper()
		// Notes make the change too big for the pages that the store has spare.
		_, err := c.TryCtl("apply", c.Node.WriteFile("big.yaml", withLongNotes(generation(g+1))))
		wantFailure(t, err, "cannot write the store", cause)
		if status := c.Ctl("status"); !strings.Contains(status, "store-unwritable") {
			t.Errorf("status does not tell of the disk:\n%s", status)
		}
		c.wantGeneration(g)
	}
	c.underTraffic(func() {
		filler := filepath.Join(c.StateDir, "filler")
		if err := os.WriteFile(filler, make([]byte, 1<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
			t.Fatalf("filling the disk gives %v", err)
		}
		refused(1, "no space left on device")
		c.Restart()
		c.wantGeneration(1)
		lab.Check(t, os.Remove(filler))
		c.Apply(generation(2))

		lab.Check(t, c.Stop())
		remount(unix.MS_RDONLY)
		c.Start()
		refused(2, "read-only file system")
		lab.Check(t, c.Stop())
		c.Start()
		refused(2, "read-only file system")
		remount(0)
		c.Apply(generation(3))
		c.AwaitHealthy()
		c.Restart()
		c.wantGeneration(3)
	})
}

func TestDamagedStoreIsKeptAndRecoveredFrom(t *testing.T) {
	c := newCommitLab(t)
	c.Start()
	c.Apply(generation(2))
	c.underTraffic(func() {
		lab.Check(t, c.Stop())
		file := filepath.Join(c.StateDir, "nrpd.db")
		good, err := os.ReadFile(file)
		lab.Check(t, err)
		damaged := bytes.ReplaceAll(good, []byte(`"bandwidth":100000000`), []byte(`"bandwidth":900000000`))
		lab.Check(t, os.WriteFile(file, damaged, 0o600))

		_, err = c.Node.Try(sidecar.Program(t, "nrpd"), c.Args...)
		wantFailure(t, err, "exit status 1", "is damaged", "mv "+file+" "+file+".old")
		if left, _ := os.ReadFile(file); !bytes.Equal(left, damaged) {
			t.Error("the damaged store was written to")
		}
		c.wantKernel(2)

		lab.Check(t, os.Rename(file, file+".old"))
		lab.Check(t, os.WriteFile(c.ConfigFile, nil, 0o600))
		_, err = c.Node.Try(sidecar.Program(t, "nrpd"), c.Args...)
		wantFailure(t, err, "exit status 1", "the file is empty", "is unchanged")
		c.wantKernel(2)

		lab.Check(t, os.WriteFile(c.ConfigFile, []byte(generation(1)), 0o600))
		c.Start()
		c.wantGeneration(1)
	})
}

// withLongNotes adds 200 kB of NRPs to a generation.
func withLongNotes(config string) string {
	nrps := "nrps: ["
	for id := range 200 {
		nrps += fmt.Sprintf("{id: %d, description: %s}, ", 1000+id, strings.Repeat("x", 1000))
	}
	return strings.Replace(config, "nrps: [", nrps, 1)
}

func TestUnconfirmedCommitIsRolledBackAfterACrash(t *testing.T) {
	c := newCommitLab(t)
	c.Start()
	allocated := `  sids:
    - {name: allocated, nrp: 2, adjacencies: [{interface: out, next-hop: "2001:db8:2::2"}]}
`
	// The first address given out is also the first after a restart, so it would show nothing.
	c.Apply(strings.Replace(generation(1), "  sids:\n", strings.Replace(allocated, "allocated", "first", 1), 1))
	c.Apply(strings.Replace(generation(1), "  sids:\n", allocated, 1))
	c.AwaitHealthy()
	config := c.Ctl("export")
	kernel := inKernel(c.Node)
	c.underTraffic(func() {
		c.Ctl("apply", "--confirm=1s", c.Node.WriteFile("risky.yaml", generation(2)))
		c.Kill()
		c.Start()
		lab.Until(t, "the rollback", func() bool { return strings.Contains(c.Ctl("history"), "not confirmed in time") })
		if got := c.Ctl("export"); got != config {
			t.Errorf("the configuration is\n%swant\n%s", got, config)
		}
		awaitKernel(t, c.Node, kernel...)
	})
}
