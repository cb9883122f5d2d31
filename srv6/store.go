package srv6

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/internal/sidalloc"
)

// ledgerRetry is the wait after the disk has refused a write.
const ledgerRetry = 5 * time.Second

// addressStore keeps the SIDs' addresses, and their history, on disk.
type addressStore struct {
	allocator *sidalloc.Allocator
	log       *slog.Logger
	// failed is when the disk last refused the ledger. It is zero after a success.
	failed time.Time
}

func loadAddressStore(o Options) (*addressStore, error) {
	ledger, err := sidalloc.LoadLedger(o.Ledger)
	if err != nil {
		o.Log.Warn("cannot read the whole history of the SIDs' addresses", "error", err)
	}
	allocator, err := sidalloc.New(o.Allocations, ledger)
	return &addressStore{allocator: allocator, log: o.Log}, err
}

// saveLedger only logs a failure, since forwarding does not depend on the ledger.
func (s *addressStore) saveLedger(inUse func(netip.Addr) bool) {
	ledger := s.allocator.Ledger
	ledger.Trim(sidalloc.MaxLedger, inUse)
	if time.Since(s.failed) < ledgerRetry {
		return
	}
	err := ledger.Save()
	if err == nil {
		s.failed = time.Time{}
		return
	}
	if s.failed.IsZero() {
		s.log.Warn("cannot store the history of the SIDs' addresses; retrying", "error", err)
	}
	s.failed = time.Now()
}
