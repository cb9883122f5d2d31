package probe

// A path turns lossy about a second and a half after it is cut, and dead after
// four. It must then answer for three seconds without loss, so that a flapping link
// does not attract traffic again.
const (
	missesToLossy    = 3
	missesToDead     = 15
	answersToRecover = 15
)

// grade is how well a path answers. Higher is worse.
type grade uint8

const (
	answering grade = iota
	lossy
	dead
)

// liveness is the probe state of one path. answers and misses count consecutive results.
type liveness struct {
	grade           grade
	answers, misses int
}

// record counts a result, and reports whether the grade has changed.
func (l *liveness) record(answered bool) bool {
	was := l.grade
	if answered {
		l.answers++
		l.misses = 0
	} else {
		l.answers = 0
		l.misses++
	}
	switch {
	case l.answers >= answersToRecover:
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
