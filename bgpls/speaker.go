package bgpls

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/nrpd/nrpd/internal/wake"
)

// tick is the grain of the Speaker's own timers, and its wait after a failure to start.
const tick = time.Second

// Speaker keeps BGP sessions, advertises what it is given, and gathers what it
// receives. Its methods are safe for concurrent use, and only Run waits on
// anything but a lock.
type Speaker struct {
	log     *slog.Logger
	wake    wake.Signal
	changed wake.Signal

	mu       sync.Mutex
	config   Config
	failure  string
	sessions map[netip.Addr]*session
	exports  map[subject][]byte   // each with its attribute
	unsent   map[subject]struct{} // GoBGP has yet to hear of the change
	touched  map[RouteKey]struct{}
	reports  map[ReportKey]*Report
	current  *instance // written only by Run
}

// NewSpeaker returns a Speaker with no neighbors.
func NewSpeaker(log *slog.Logger) *Speaker {
	return &Speaker{
		log:      log,
		wake:     wake.New(),
		changed:  wake.New(),
		sessions: map[netip.Addr]*session{},
		exports:  map[subject][]byte{},
		unsent:   map[subject]struct{}{},
		touched:  map[RouteKey]struct{}{},
		reports:  map[ReportKey]*Report{},
	}
}

// Configure replaces the configuration, and keeps it. Sessions whose settings
// stay the same are not disturbed. The routes of a removed neighbor, or of a
// family removed from one, go at once.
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

// Update is what a Speaker has to tell. In Routes and Reports, which hold only
// what changed, nil means gone.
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
		Routes:    make(map[RouteKey]*Route, len(s.touched)),
		Reports:   s.reports,
	}
	for address, ses := range s.sessions {
		update.Neighbors[address] = ses.snapshot(len(s.exports))
	}
	for key := range s.touched {
		update.Routes[key] = s.best(key)
	}
	s.touched, s.reports = map[RouteKey]struct{}{}, map[ReportKey]*Report{}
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
		if s.failure = failure; err != nil {
			s.log.Warn("BGP cannot run", "error", err)
		}
		s.changed.Raise()
	}
}
