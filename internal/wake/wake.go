// Package wake tells a goroutine that there is work.
package wake

// Signal wakes one receiver, once for any number of raises.
type Signal chan struct{}

// New returns a signal that has not been raised.
func New() Signal { return make(Signal, 1) }

// Raise never waits.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
