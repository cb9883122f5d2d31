package gnmi

import (
	"sync"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/access"
)

// A budget bounds the memory that one kind of caller can make the server hold.
// A call that exceeds it is refused and does not wait, because the other callers
// may never release their share.
type budget struct {
	limit int64
	used  atomic.Int64
	// getting limits the Gets whose answers are being built. That memory is not
	// counted yet.
	getting chan struct{}
	// setting limits the Sets that are being decoded, which grow beyond their charge.
	setting chan struct{}
}

// budgets separates collectors, controllers and the local operator, so that none
// can use up the memory of another.
type budgets struct{ socket, readWrite, readOnly *budget }

func newBudgets() budgets {
	one := func() *budget {
		return &budget{limit: maxHeld, getting: make(chan struct{}, maxGetting), setting: make(chan struct{}, maxSetting)}
	}
	return budgets{one(), one(), one()}
}

func (b budgets) of(caller access.Caller) *budget {
	switch {
	case caller.From == access.FromSocket:
		return b.socket
	case caller.Role == access.ReadWrite:
		return b.readWrite
	}
	return b.readOnly
}

// charge counts memory that exists already. refund may be called many times.
func (b *budget) charge(size int) (refund func()) {
	b.used.Add(int64(size))
	return sync.OnceFunc(func() { b.used.Add(-int64(size)) })
}

// reserve charges memory before it is allocated, and fails if the budget is used up.
func (b *budget) reserve(size int) (refund func(), err error) {
	refund = b.charge(size)
	if err := b.exceeded(); err != nil {
		refund()
		return nil, err
	}
	return refund, nil
}

func (b *budget) exceeded() error {
	if b.used.Load() <= b.limit {
		return nil
	}
	return status.Errorf(codes.ResourceExhausted, "the open calls and unread answers of this role have reached the limit of %d MiB; try again", b.limit>>20)
}
