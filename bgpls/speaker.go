package bgpls

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/wake"
)

// tick is the resolution of the Speaker's timers, and its wait after a failure to start.
const tick = time.Second

// Speaker keeps BGP sessions, advertises what it is given, and gathers what it
// receives. Its methods are safe for concurrent use, and only Run blocks on I/O.
type Speaker struct {
	log     *slog.Logger
	wake    wake.Signal
	changed wake.Signal

	mu            sync.Mutex
	config        Config
	failure       string
	sessions      map[netip.Addr]*session
	exports       map[exportKey][]byte   // The values are encoded attributes.
	unsent        map[exportKey]struct{} // These exports changed, and GoBGP does not have the change yet.
	changedRoutes map[RouteKey]struct{}
	reports       map[ReportKey]*Report
	current       *instance // written only by Run
}

// NewSpeaker returns a Speaker with no neighbors.
func NewSpeaker(log *slog.Logger) *Speaker {
	return &Speaker{
		log:           log,
		wake:          wake.New(),
		changed:       wake.New(),
		sessions:      map[netip.Addr]*session{},
		exports:       map[exportKey][]byte{},
		unsent:        map[exportKey]struct{}{},
		changedRoutes: map[RouteKey]struct{}{},
		reports:       map[ReportKey]*Report{},
	}
}

// Configure replaces the configuration, and keeps it. Sessions whose settings
// stay the same are not disturbed. The routes of a removed neighbor, or of a
// family removed from one, are removed at once.
func (s *Speaker) Configure(config Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.config = config
	for address, ses := range s.sessions {
		neighbor, kept := config.Neighbors[address]
		s.dropRoutes(ses, func(key RouteKey, _ *route) bool { return neighbor.Families&key.family() == 0 })
		if !kept {
			s.dropReports(ses)
			delete(s.sessions, address)
		}
	}
	for address := range config.Neighbors {
		if s.sessions[address] == nil {
			s.sessions[address] = newSession(address)
		}
	}
	s.wake.Raise()
	s.changed.Raise()
}

// Update is a Speaker's state and changes. Routes and Reports hold only the
// entries that changed, and nil means that the entry was removed.
type Update struct {
	// Failure says why no session can run.
	Failure   string
	Neighbors map[netip.Addr]NeighborState
	Routes    map[RouteKey]*Route
	Reports   map[ReportKey]*Report
}

// Changed is ready when Take may have something new.
func (s *Speaker) Changed() <-chan struct{} { return s.changed }

// Take returns the present state, and the changes since it was last called.
func (s *Speaker) Take() Update {
	s.mu.Lock()
	defer s.mu.Unlock()
	update := Update{
		Failure:   s.failure,
		Neighbors: make(map[netip.Addr]NeighborState, len(s.sessions)),
		Routes:    make(map[RouteKey]*Route, len(s.changedRoutes)),
		Reports:   s.reports,
	}
	for address, ses := range s.sessions {
		update.Neighbors[address] = ses.snapshot(len(s.exports))
	}
	for key := range s.changedRoutes {
		update.Routes[key] = s.best(key)
	}
	s.changedRoutes = map[RouteKey]struct{}{}
	s.reports = map[ReportKey]*Report{}
	return update
}

// Run keeps the sessions until ctx ends, then closes them. Call it once.
func (s *Speaker) Run(ctx context.Context) {
	defer s.stop("nrpd is stopping")
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		err := s.reconcile(ctx)
		s.mu.Lock()
		s.setFailure(err)
		for _, ses := range s.sessions {
			s.expire(ses, time.Now())
		}
		s.mu.Unlock()

		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-ticker.C:
		}
	}
}

func (s *Speaker) setFailure(err error) {
	var failure string
	if err != nil {
		failure = err.Error()
	}
	if failure != s.failure {
		s.failure = failure
		if err != nil {
			s.log.Warn("BGP cannot run", "error", err)
		}
		s.changed.Raise()
	}
}
