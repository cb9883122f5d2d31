package sidecar

import (
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
)

// SID is a SID's state, as `nrpctl --json show sid` gives it.
type SID struct {
	Address    netip.Addr
	Installed  bool
	Forwarding string
	LastError  string `json:"last-error"`
	Counters   struct {
		InPackets uint64 `json:"in-pkts"`
	}
}

// SID reads the state of a SID.
func (d *Daemon) SID(name string) SID {
	t := d.Node.Lab.TB()
	t.Helper()
	var sids [1]struct{ State SID }
	lab.JSON(t, d.Ctl("--json", "show", "sid", name), &sids)
	return sids[0].State
}

// AwaitSID waits until a SID is installed, or is not, and returns its state.
func (d *Daemon) AwaitSID(name string, installed bool) SID {
	d.Node.Lab.TB().Helper()
	var sid SID
	d.Await(fmt.Sprintf("SID %s of %s to have installed=%t", name, d.Node.Name, installed), func() error {
		sid = d.SID(name)
		if sid.Installed != installed {
			return fmt.Errorf("its state is %+v", sid)
		}
		return nil
	})
	return sid
}

// Sent is what a partition has sent.
type Sent struct {
	Packets uint64 `json:"out-pkts"`
	Octets  uint64 `json:"out-octets"`
}

// Partition reads a partition's counters.
func (d *Daemon) Partition(link string, id nrp.ID) Sent {
	t := d.Node.Lab.TB()
	t.Helper()
	var links [1]struct {
		Partitions struct {
			Partition []struct {
				NRP   nrp.ID
				State struct{ Counters Sent }
			}
		}
	}
	lab.JSON(t, d.Ctl("--json", "show", "link", link), &links)
	for _, partition := range links[0].Partitions.Partition {
		if partition.NRP == id {
			return partition.State.Counters
		}
	}
	t.Fatalf("link %s of %s has no partition %d", link, d.Node.Name, id)
	return Sent{}
}

// AwaitHealthy waits until `nrpctl status` finds nothing wrong.
func (d *Daemon) AwaitHealthy() {
	d.Node.Lab.TB().Helper()
	d.Await("nrpd of "+d.Node.Name+" to be healthy", func() error {
		_, err := d.TryCtl("status", "--exit-code")
		return err
	})
}
