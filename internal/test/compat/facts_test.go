package compat

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// facts are what a user can rely on in a release, a sentence each. A later
// release may add to them, and must keep them all.
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// lostIn returns the facts that are not true of a later release.
func (f facts) lostIn(later facts) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f)), func(fact string) bool { return later[fact] })
}

// wantKept compares two releases. The samples are facts of the old one, which show
// that the guard still finds facts.
func wantKept(t *testing.T, old, next facts, samples ...string) {
	t.Helper()
	for _, sample := range samples {
		if !old[sample] {
			t.Errorf("the guard no longer sees that %s", sample)
		}
	}
	if lost := old.lostIn(next); len(lost) > 0 {
		t.Errorf("true of the last release, but not of this checkout:\n%s", strings.Join(lost, "\n"))
	}
	t.Logf("compared %d facts", len(old))
}

// wantLost shows that a guard notices a break, or with no text, that it lets a change pass.
func wantLost(t *testing.T, lost []string, text string) {
	t.Helper()
	if all := strings.Join(lost, "\n"); !strings.Contains(all, text) || text == "" && all != "" {
		t.Errorf("want a loss of %q, got:\n%s", text, all)
	}
}
