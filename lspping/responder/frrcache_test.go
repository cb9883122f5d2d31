package responder

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/nrpd/nrpd/lspping/echo"
)

func TestFloodOfRequestsIsNoFloodOfCommands(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		frr := &fakeFRR{}
		x := newExchange(t, testConfig())
		x.frr = newFRRCache(frr)
		defer x.frr.close()
		for i := range 5000 {
			// FECs that FRR does not know must not send the responder back to ask.
			x.ask(request([]string{"ldp 192.0.2.2", "ldp 203.0.113.1"}[i%2]), west, 0)
			time.Sleep(time.Millisecond)
		}
		time.Sleep(time.Hour)
		if calls := frr.calls.Load(); calls != 5 {
			t.Errorf("FRR was asked %d times in five seconds and an idle hour, want 5", calls)
		}
	})
}

func TestHungFRRHoldsRequestsUpOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		frr := &fakeFRR{block: make(chan struct{})}
		cache, start := newFRRCache(frr), time.Now()
		defer cache.close()
		for range 100 {
			if _, err := cache.labels(echo.ProtocolLDP, time.Now()); err == nil {
				t.Fatal("got labels from a hung FRR")
			}
		}
		if waited := time.Since(start); waited != maxWait || frr.calls.Load() != 1 {
			t.Errorf("waited %v, and asked %d times", waited, frr.calls.Load())
		}
		close(frr.block)
		synctest.Wait()
		if labels, err := cache.labels(echo.ProtocolLDP, time.Now()); err != nil || len(labels.Prefixes) == 0 {
			t.Errorf("once FRR answers: %v, %v", labels, err)
		}
	})
}
