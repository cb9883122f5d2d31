// Package wake tells a goroutine that there is work. It is not for use outside nrpd.
package wake

// Signal wakes one receiver, once for any number of raises.
type Signal chan struct{}

// New returns a signal that has not been raised.
func New() Signal { return make(Signal, 1) }

// Raise wakes the receiver. It never blocks.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
