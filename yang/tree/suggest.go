package tree

import (
	"fmt"
	"strings"
)

// suggest names the choice that is closest to text, or all choices if none is close.
func suggest(text string, choices []string) string {
	if best := nearest(text, choices); best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "expected one of " + strings.Join(choices, ", ")
}

// nearest returns the choice that text is a misspelling of, or "".
func nearest(text string, choices []string) (best string) {
	text = strings.ToLower(text[:min(len(text), 64)])
	least := len(text)/3 + 2
	for _, choice := range choices {
		if d := editDistance(text, choice); d < least {
			best, least = choice, d
		}
	}
	return best
}

// editDistance returns the Levenshtein distance.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
