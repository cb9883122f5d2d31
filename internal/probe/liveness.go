package probe

// A path turns lossy about a second and a half after it is cut, and dead after
// four. It must then answer for three seconds on end, so that a flapping link does
// not draw traffic back.
const (
	missesToLossy = 3
	missesToDead  = 15
	answersToRise = 15
)

// grade is how well a path answers. Higher is worse.
type grade uint8

const (
	answering grade = iota
	lossy
	dead
)

// liveness is one path's. answers and misses count the latest results in a row.
type liveness struct {
	grade           grade
	answers, misses int
}

// note reports whether a result has changed the grade.
func (l *liveness) note(answered bool) bool {
	was := l.grade
	if answered {
		l.answers, l.misses = l.answers+1, 0
	} else {
		l.answers, l.misses = 0, l.misses+1
	}
	switch {
	case l.answers >= answersToRise:
		l.grade = answering
	case l.misses >= missesToDead:
		l.grade = dead
	case answered:
		l.grade = min(l.grade, lossy)
	case l.misses >= missesToLossy:
		l.grade = max(l.grade, lossy)
	}
	return l.grade != was
}
