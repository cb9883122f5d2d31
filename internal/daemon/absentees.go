package daemon

import (
	"fmt"

	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/srv6"
)

// absentees sums up, as one trouble, the entries of a kind that are not installed.
type absentees struct {
	// The message reads: so many of plural are verdict.
	code, plural, verdict, remedy string
	warning                       bool

	reasons map[srv6.Entry]string
	example srv6.Entry
	changed bool
}

// newAbsentees takes the subject of nrpctl show that lists the entries.
func newAbsentees(code, noun, subject string) *absentees {
	return &absentees{
		code: code, plural: noun + "s", verdict: "not installed", reasons: map[srv6.Entry]string{},
		remedy: fmt.Sprintf("nrpctl show %s gives each reason. A %s is installed as soon as its cause is gone.", subject, noun),
	}
}

// note records the status of an entry, or that it is no longer known.
func (a *absentees) note(e srv6.Entry, status srv6.Status, known bool) {
	old, was := a.reasons[e]
	if known && !status.Installed {
		a.reasons[e] = status.LastError
		a.changed = a.changed || !was || old != status.LastError
	} else if was {
		delete(a.reasons, e)
		a.changed = true
	}
}

func (a *absentees) report(s *mapping.State) {
	if !a.changed {
		return
	}
	a.changed = false
	if len(a.reasons) == 0 {
		a.reasons = map[srv6.Entry]string{} // a map never gives memory back
		s.SetTrouble(a.code, nil)
		return
	}
	// The example stays while it holds, so that the message does not flicker.
	if _, holds := a.reasons[a.example]; !holds {
		for a.example = range a.reasons {
			break
		}
	}
	message := fmt.Sprintf("%s is %s: %s", a.example, a.verdict, a.reasons[a.example])
	if len(a.reasons) > 1 {
		message = fmt.Sprintf("%d %s are %s, such as %s: %s", len(a.reasons), a.plural, a.verdict, a.example, a.reasons[a.example])
	}
	s.SetTrouble(a.code, &mapping.Trouble{Warning: a.warning, Message: message, Remedy: a.remedy})
}
