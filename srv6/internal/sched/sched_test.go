//go:build kernel

package sched

import (
	"errors"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/rtnl"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6/internal/bpf"
	"github.com/nrpd/nrpd/srv6/internal/parttest"
	"github.com/nrpd/nrpd/srv6/internal/pass"
)

// oneLink is a namespace whose only interface is a link of 100 Mbit/s.
type oneLink struct{ iface rtnl.Link }

func (o oneLink) ByIndex(index int) (rtnl.Link, bool)       { return o.iface, index == o.iface.Index }
func (o oneLink) IsLink(int) bool                           { return true }
func (o oneLink) Link(string) (rtnl.Link, nrp.Rate, error)  { return o.iface, 100 * nrp.Mbps, nil }
func (o oneLink) Probe(string) (rtnl.Link, nrp.Rate, error) { return o.Link("") }
func (o oneLink) CheckEgress(int) error                     { return nil }
func (o oneLink) AttachEgress(int, bpf.Program) error       { return nil }

func TestQueuesOutlastTheirPartitionUntilPrune(t *testing.T) {
	r := parttest.NewRouter(t)
	s := New(r.Pass, parttest.Programs(t), oneLink{r.Eth0})
	// These two NRPs would usually get the same class.
	gold, silver := Key{"eth0", 7}, Key{"eth0", 7 + 0x4800}
	s.SetLink("eth0", &Link{})
	s.SetPartition(gold, &Partition{Bandwidth: 60 * nrp.Mbps})
	s.SetPartition(silver, &Partition{Bandwidth: 30 * nrp.Mbps})
	s.Reconcile()
	s.Prune()
	goldTag, goldErr := s.Queue(gold.Link, gold.NRP)
	silverTag, silverErr := s.Queue(silver.Link, silver.NRP)
	lab.Check(t, errors.Join(r.Pass.Err(), goldErr, silverErr))
	if goldTag == silverTag {
		t.Fatalf("both partitions have the tag %d", goldTag)
	}

	err := s.Check(nil, map[Key]*Partition{silver: {Bandwidth: 40 * nrp.Mbps}})
	if refusal, ok := errors.AsType[*pass.Refusal[Key]](err); !ok || refusal.Key != silver {
		t.Errorf("overbooking gives %v", err)
	}

	hasGold := func() bool { return strings.Contains(r.TC("class show dev eth0"), "rate 60Mbit") }
	s.SetPartition(gold, nil)
	changes := s.Reconcile()
	if len(changes.Queues) != 1 || !changes.Queues.Has(gold) || len(changes.Usability) != 0 || !hasGold() {
		t.Errorf("a deletion gives %+v, and its class is there: %v", changes, hasGold())
	}
	s.Prune()
	if hasGold() {
		t.Error("the class has not been pruned")
	}
}

// Listing qdiscs costs for every partition of the router, so only an event may cause it.
func TestALinkWithoutPartitionsIsNotReadAgain(t *testing.T) {
	r := parttest.NewRouter(t)
	s := New(r.Pass, parttest.Programs(t), oneLink{r.Eth0})
	for overhead := range uint16(2) {
		r.Pass.Reset()
		want := &Link{Overhead: overhead}
		lab.Check(t, s.Check(map[string]*Link{"eth0": want}, nil))
		s.SetLink("eth0", want)
		s.Reconcile()
		s.Prune()
		lab.Check(t, r.Pass.Err())
		r.Pass.Conn = nil // Any further request would panic.
	}
}
