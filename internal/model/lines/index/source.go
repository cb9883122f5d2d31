// Package index answers questions about all the lines of one node, so that a command
// on one line need not read the others. It is not for use outside nrpd.
package index

import (
	"context"
	"net/netip"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/nrp"
)

// MaxItems limits each list in a question or in its answer.
const MaxItems = 1 << 16

// A Source answers for one node. It changes nothing.
type Source interface {
	// Summary takes the node's name in the inventory.
	Summary(ctx context.Context, node string) (Summary, error)
	// FreeSIDs returns up to count addresses of the node's locator that it could give
	// to new SIDs, the best first. The search starts skip functions below the last
	// one, and wraps around.
	FreeSIDs(ctx context.Context, count int, skip uint32) ([]netip.Addr, error)
	// Taken returns those of the candidates that the node uses, that one of its
	// records names, or that were freed too recently.
	Taken(ctx context.Context, candidates Identifiers) (Identifiers, error)
	// Deleted returns those of the lines that the node knows to have been deleted.
	Deleted(ctx context.Context, candidates []Creation) ([]Creation, error)
	// Overlaps returns the steered prefixes that overlap one of the given ones.
	Overlaps(ctx context.Context, prefixes []netip.Prefix) ([]Overlap, error)
	// Reach says what the node's routing table does with each prefix, in the same
	// order. The result is empty if the source cannot tell.
	Reach(ctx context.Context, prefixes []netip.Prefix) ([]Reach, error)
}

// Summary condenses a node's records.
type Summary struct {
	// Records is how many there are.
	Records int
	// HighestNRP is the highest that a record on the node names, or has ever named.
	HighestNRP nrp.ID
	// Names are what the records call the node. There are at most 8.
	Names []string
	// ByHeadend covers all the node's records, by their headend. ByNode covers those of
	// which the node is the headend, by each node of the line. So where all is in
	// order, X's ByHeadend[H] equals H's ByNode[X].
	ByHeadend, ByNode map[string]Digest
	// Changing counts the records with a stage that has not expired, and Interrupted
	// those with one that has.
	Changing, Interrupted int
}

// Digest stands for a set of records, as far as nrpd 0.1 can store them. That of no record is zero.
type Digest uint64

// Identifiers are what a line takes for itself across the network.
type Identifiers struct {
	SIDs []netip.Addr
	// NRPs count as used if they are the color of a policy, too.
	NRPs []nrp.ID
}

// Creation identifies a line as [lines.Parameters.SameCreation] does.
type Creation struct {
	ID         lines.ID
	Name, From string
	NRP        nrp.ID
}

// CreationOf returns the identity of a line.
func CreationOf(l *lines.Line) Creation { return Creation{l.ID, l.Name, l.From, l.NRP} }

// Overlap is a prefix that a policy steers.
type Overlap struct {
	// Asked is the prefix in the question.
	Asked, Steered netip.Prefix
	Color          uint32
	// Line is the name of the line that owns the policy. It may be empty.
	Line string
}

// Reach is what a node would do with packets for a prefix, if it steered none of them.
type Reach struct {
	// Routed is set if usable routes cover the whole prefix.
	Routed bool
	// Interface is that of the best route for the prefix's first address.
	Interface string
	// Connected is a subnet or an address of the node's own that overlaps the prefix, on
	// ConnectedInterface. It is not valid if there is none.
	Connected          netip.Prefix
	ConnectedInterface string
}
