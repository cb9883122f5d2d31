package feature

import (
	"net/netip"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// Wants is what a client has asked for, in the terms of gnmi.EntrySampler.
type Wants struct {
	Node    func(*tree.Schema) bool
	Entries func(list *tree.Schema) [][]tree.Value
}

// Has reports whether the sample must have the node at a path.
func (w Wants) Has(path tree.Path) bool {
	return w.Node(path[len(path)-1].Schema)
}

// Links returns the links that were asked for by name. The result of this method, and
// of those below, is nil if no entry was asked for by its key, or if all are wanted.
func (w Wants) Links() []string { return named(w, typed.Path.Links().Any(), nameOf) }

// Partitions returns the NRPs whose partitions were asked for.
func (w Wants) Partitions() []nrp.ID {
	return named(w, typed.Path.Links().Any().Partitions().Any(), func(keys []tree.Value) nrp.ID { return nrp.ID(keys[0].Uint()) })
}

// SIDs returns the SIDs that were asked for by name.
func (w Wants) SIDs() []string { return named(w, typed.Path.SRv6().SIDs().Any(), nameOf) }

// Policies returns the policies that were asked for by color and endpoint.
func (w Wants) Policies() []srv6.PolicyKey {
	return named(w, typed.Path.Policies().Any(), func(keys []tree.Value) srv6.PolicyKey {
		endpoint, _ := netip.ParseAddr(keys[1].String()) // No policy has the zero address.
		return srv6.PolicyKey{Color: uint32(keys[0].Uint()), Endpoint: endpoint}
	})
}

func nameOf(keys []tree.Value) string { return keys[0].String() }

func named[K any](w Wants, list interface{ Schema() *tree.Schema }, decode func([]tree.Value) K) (all []K) {
	for _, keys := range w.Entries(list.Schema()) {
		all = append(all, decode(keys))
	}
	return all
}
