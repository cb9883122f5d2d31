package main

import (
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

func TestVerdicts(t *testing.T) {
	if lossless("line1", traffic.Result{Sent: 10000, Received: 9999}) == nil {
		t.Error("one lost packet passed")
	}
	for delivered, pass := range map[float64]bool{96.9: false, 97.1: true, 102.9: true, 103.1: false} {
		if err := heldTo("line2", traffic.Result{Delivered: delivered}, 100); (err == nil) != pass {
			t.Errorf("%g of 100 delivered: got %v", delivered, err)
		}
	}
}
