package passage

import (
	"fmt"
	"slices"

	"github.com/nrpd/nrpd/internal/probe/probepb"
)

// maxFindings limits the faults of one answer, and its doubts.
const maxFindings = 16

// findings is an answer in progress.
type findings struct{ *probepb.Findings }

func (f findings) fault(format string, args ...any) {
	f.Faults = addFinding(f.Faults, fmt.Sprintf(format, args...))
}

func (f findings) doubt(format string, args ...any) {
	f.Unchecked = addFinding(f.Unchecked, fmt.Sprintf(format, args...))
}

func addFinding(list []string, text string) []string {
	switch {
	case len(list) == maxFindings || slices.Contains(list, text):
		return list
	case len(list) == maxFindings-1:
		return append(list, "more, which is not listed")
	}
	// The kernel's names need not be UTF-8, and a gRPC string must be.
	return append(list, string([]rune(text)))
}
