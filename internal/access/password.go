package access

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"hash/maphash"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/bcrypt"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// After a wrong password, the next try for that name from that address waits
// firstDelay, doubled for each further failure up to lastDelay.
const (
	firstDelay  = 250 * time.Millisecond
	lastDelay   = 8 * time.Second
	forgetAfter = time.Minute
)

// maxWaiting limits the logins that wait for a check, because each one holds memory.
const maxWaiting = 1024

var errTooManyLogins = status.Errorf(codes.ResourceExhausted, "%d logins are waiting already; try again", maxWaiting)

// passwords checks passwords, with exponential backoff after wrong ones.
type passwords struct {
	// Callers are hashed into lanes, so that no flood can grow the table.
	seed    maphash.Seed
	lanes   [1024]lane
	waiting atomic.Int32
	// hashing is held during bcrypt, so that logins cost at most one core.
	hashing chan struct{}
	// decoy makes an unknown user as slow to refuse as a known one.
	decoy func() ([]byte, error)

	// known avoids running bcrypt for every call. It maps a user name to a salted
	// digest of the hash and of the password that last matched it.
	salt  string
	known sync.Map
}

type lane struct {
	lock      chan struct{} // This guards the other fields, and queues parallel attempts.
	delay     time.Duration
	notBefore time.Time
}

func newPasswords() *passwords {
	p := &passwords{seed: maphash.MakeSeed(), hashing: make(chan struct{}, 1), salt: rand.Text()}
	p.decoy = sync.OnceValues(func() ([]byte, error) {
		return bcrypt.GenerateFromPassword([]byte(rand.Text()), bcrypt.DefaultCost)
	})
	for i := range p.lanes {
		p.lanes[i].lock = make(chan struct{}, 1)
	}
	return p
}

// check reports whether password is u's. Its errors are gRPC statuses.
func (p *passwords) check(ctx context.Context, from netip.Addr, u User, password string) (bool, error) {
	defer p.waiting.Add(-1)
	if p.waiting.Add(1) > maxWaiting {
		return false, errTooManyLogins
	}
	ok, err := p.checkWithBackoff(ctx, from, u, password)
	return ok, status.FromContextError(err).Err()
}

func (p *passwords) checkWithBackoff(ctx context.Context, from netip.Addr, u User, password string) (bool, error) {
	if from.Is6() { // One host can use a whole /64.
		from = netip.PrefixFrom(from, 64).Masked().Addr()
	}
	l := &p.lanes[maphash.String(p.seed, from.String()+" "+u.Name)%uint64(len(p.lanes))]
	if err := acquire(ctx, l.lock); err != nil {
		return false, err
	}
	defer func() { <-l.lock }()
	// The right password waits too, or a quick answer would give it away.
	select {
	case <-time.After(time.Until(l.notBefore)):
	case <-ctx.Done():
		return false, ctx.Err()
	}
	ok, err := p.matches(ctx, u, password)
	if !ok {
		if time.Since(l.notBefore) > forgetAfter {
			l.delay = 0
		}
		l.delay = min(max(2*l.delay, firstDelay), lastDelay)
		l.notBefore = time.Now().Add(l.delay)
	}
	return ok, err
}

func (p *passwords) matches(ctx context.Context, u User, password string) (bool, error) {
	digest := sha256.Sum256([]byte(p.salt + u.Hash + password))
	if known, ok := p.known.Load(u.Name); ok && subtle.ConstantTimeCompare(known.([]byte), digest[:]) == 1 {
		return true, nil
	}
	if err := acquire(ctx, p.hashing); err != nil {
		return false, err
	}
	defer func() { <-p.hashing }()
	hash := []byte(u.Hash)
	if u.Hash == "" {
		var err error
		if hash, err = p.decoy(); err != nil {
			return false, err
		}
	}
	ok := bcrypt.CompareHashAndPassword(hash, []byte(password)) == nil
	if ok {
		p.known.Store(u.Name, digest[:])
	}
	return ok, nil
}

func acquire(ctx context.Context, lock chan<- struct{}) error {
	select {
	case lock <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
