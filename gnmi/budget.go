package gnmi

import (
	"sync"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/nrpd/nrpd/internal/access"
)

// A budget bounds the memory that one kind of caller can make the server hold.
// Nothing waits for it, since those who hold it may never let go.
type budget struct {
	limit int64
	used  atomic.Int64
	// getting has a place for each Get whose answer is being made, and is not
	// yet counted.
	getting chan struct{}
	// setting has one for each Set that is decoded, and so outgrows its weight.
	setting chan struct{}
}

// budgets are kept apart, so that collectors cannot use up the controllers',
// nor either the operator's.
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

// ask is charge for memory that can still be refused.
func (b *budget) ask(size int) (refund func(), err error) {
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
