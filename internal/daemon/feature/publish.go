package feature

import (
	"github.com/nrpd/nrpd/internal/daemon/health"
	"github.com/nrpd/nrpd/internal/model/mapping"
)

// Publisher takes the state that clients read.
type Publisher interface {
	// Publish changes state. Any goroutine may call it, and it never waits for a
	// commit. Calls run one at a time, so a value that is read inside write is
	// never overwritten by an older one.
	Publish(write func(*mapping.State))
}

// SetTrouble raises a trouble, or clears it if t is nil. It is for use inside Publish.
func SetTrouble(s *mapping.State, code health.Code, t *health.Trouble) {
	if t == nil {
		s.SetTrouble(code.String(), nil)
		return
	}
	s.SetTrouble(code.String(), &mapping.Trouble{Warning: code.Severity() == health.Warning, Message: t.Message, Remedy: t.Remedy})
}

// SetSummary raises or clears the trouble of a summary. It is for use inside Publish.
func SetSummary[E health.Entry](s *mapping.State, summary *health.Summary[E]) {
	summary.Flush(func(code health.Code, t *health.Trouble) { SetTrouble(s, code, t) })
}

// PublishTrouble is SetTrouble for use outside Publish.
func PublishTrouble(p Publisher, code health.Code, t *health.Trouble) {
	p.Publish(func(s *mapping.State) { SetTrouble(s, code, t) })
}
