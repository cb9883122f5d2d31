//go:build kernel

package main

import (
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
)

func TestDemo(t *testing.T) {
	if lab.Emulated() {
		t.Skip("rates mean nothing under emulation")
	}
	(&demo{t: t, out: t.Output()}).run()
}
