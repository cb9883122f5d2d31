package bench

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Table lays results out in Markdown, with each median's range in brackets.
func Table(results []Result) string {
	var table strings.Builder
	table.WriteString("| What | Measured | Baseline | Its figure | Outcome | Target | |\n|---|---|---|---|---|---|---|\n")
	for _, r := range results {
		var base, verdict string
		if r.Baseline != "" {
			base = r.Base.format(r.Unit)
		}
		switch {
		case r.Target == "":
		case r.Met:
			verdict = "met"
		default:
			verdict = "MISSED"
		}
		cells := []string{r.Row, r.Subject.format(r.Unit), r.Baseline, base, r.Outcome, r.Target, verdict}
		fmt.Fprintf(&table, "| %s |\n", strings.Join(cells, " | "))
	}
	return table.String()
}

func (s Sample) format(unit string) string {
	return fmt.Sprintf("%s %s (%s to %s)", formatNumber(s.Median), unit, formatNumber(s.Min), formatNumber(s.Max))
}

// formatNumber keeps three significant digits, or all those before the point.
func formatNumber(value float64) string {
	if math.Abs(value) >= 100 {
		return strconv.FormatFloat(value, 'f', 0, 64)
	}
	return strconv.FormatFloat(value, 'g', 3, 64)
}
