package lab

import (
	"errors"
	"time"
)

// Patience is how long the lab waits for anything. It allows for an emulated
// guest on a busy machine.
const Patience = 2 * time.Minute

// Eventually calls condition until it returns nil. Once Patience has run out
// it fails t with the last error, which should say what was seen instead.
func Eventually(t TB, what string, condition func() error) {
	t.Helper()
	start := time.Now()
	for {
		err := condition()
		if err == nil {
			return
		}
		waited := time.Since(start)
		if waited > Patience {
			t.Fatalf("waited %s for %s: %v", Patience, what, err)
		}
		time.Sleep(min(2*time.Millisecond+waited/10, 500*time.Millisecond))
	}
}

// Until is Eventually for a condition that has no error to report.
func Until(t TB, what string, condition func() bool) {
	t.Helper()
	Eventually(t, what, func() error {
		if !condition() {
			return errors.New("it did not happen")
		}
		return nil
	})
}
