package top

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/nrpd/nrpd/internal/text"
)

// Screen is a terminal.
type Screen struct {
	Width, Height  int
	Unicode, Color bool
}

// figuresFormat and figuresWidth describe the columns after the bar.
const (
	figuresFormat = " %4s %6s %6s %7s %7s"
	figuresWidth  = 35
	minBarWidth   = 10
)

// Draw returns the lines of a frame. If they do not all fit, it keeps the queues
// that drop or are fullest.
func (s Screen) Draw(f Frame) []string {
	width := s.Width - 1 // Some terminals wrap at the last column.
	rows := max(s.Height-3, 2)
	unreachable := f.Unreachable[:min(len(f.Unreachable), max(rows/3, rows-len(f.Queues)))]
	shown := mostUrgent(f.Queues, rows-len(unreachable))

	widths := []int{len("NODE"), len("LINK"), len("NRP")}
	for _, q := range shown {
		for i, name := range q.names() {
			widths[i] = max(widths[i], text.Width(name))
		}
	}
	bar := func() int { return width - figuresWidth - widths[0] - widths[1] - widths[2] - 3 }
	for bar() < minBarWidth && slices.Max(widths) > 4 {
		widths[slices.Index(widths, slices.Max(widths))]--
	}
	barWidth := min(max(bar(), 1), 50)
	start := func(names []string) string {
		return fit(names[0], widths[0]) + " " + fit(names[1], widths[1]) + " " + fit(names[2], widths[2]) + " "
	}

	title := f.Time.Format(time.TimeOnly) + "  " + text.Plural(len(f.Queues), "queue")
	if len(shown) < len(f.Queues) {
		title += fmt.Sprintf(", of which the %d busiest", len(shown))
	}
	if len(f.Unreachable) > 0 {
		title += "; " + text.Plural(len(f.Unreachable), "unreachable node")
	}
	lines := []string{
		strings.TrimRight(fit(title+"; rates in bit/s; q quits", width), " "),
		s.paint("1", start([]string{"NODE", "LINK", "NRP"})+fit("USE", barWidth)+fmt.Sprintf(figuresFormat, "", "RATE", "OF", "DROPS/S", "BACKLOG")),
	}
	for _, q := range shown {
		percent, share := "-", "-"
		if q.Share > 0 {
			percent, share = fmt.Sprintf("%.0f%%", min(100*q.use(), 999)), shortRate(float64(q.Share))
		}
		lines = append(lines, start(q.names())+s.bar(q, barWidth)+
			fmt.Sprintf(figuresFormat, percent, shortRate(float64(q.Rate)), share, text.Count(uint64(math.Ceil(q.DropRate))), text.Bytes(q.Backlog)))
	}
	for _, node := range unreachable {
		lines = append(lines, s.paint("31", strings.TrimRight(fit(text.Safe(node.Node+": "+node.Reason), width), " ")))
	}
	return lines
}

// mostUrgent returns the n most urgent queues, in their original order.
func mostUrgent(queues []Queue, n int) []Queue {
	if len(queues) <= n {
		return queues
	}
	order := make([]int, len(queues))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return compareUrgency(queues[a], queues[b]) })
	kept := make([]Queue, n)
	for i, at := range slices.Sorted(slices.Values(order[:n])) {
		kept[i] = queues[at]
	}
	return kept
}

func (q Queue) names() []string {
	name := q.Name
	if q.NRP != 0 {
		name = strings.TrimSpace(fmt.Sprint(q.NRP, " ", q.Name))
	}
	return []string{text.Safe(q.Node), text.Safe(q.Link), text.Safe(name)}
}

func (s Screen) bar(q Queue, width int) string {
	full, empty := "#", "."
	if s.Unicode {
		full, empty = "█", "·"
	}
	n := int(math.Round(min(q.use(), 1) * float64(width)))
	color := "32" // green
	switch {
	case q.NRP == 0:
		color = "34" // blue
	case q.DropRate > 0:
		color = "31" // red
	}
	return s.paint(color, strings.Repeat(full, n)) + strings.Repeat(empty, width-n)
}

func (s Screen) paint(code, words string) string {
	if !s.Color {
		return words
	}
	return "\x1b[" + code + "m" + words + "\x1b[m"
}

// fit pads or cuts safe text to a width.
func fit(s string, width int) string {
	if text.Width(s) > width {
		runes := []rune(s)
		runes = runes[:min(len(runes), max(width, 0))]
		for len(runes) > 0 && text.Width(string(runes)) >= width {
			runes = runes[:len(runes)-1]
		}
		s = string(runes) + "~"
	}
	return s + strings.Repeat(" ", max(width-text.Width(s), 0))
}

func shortRate(rate float64) string {
	return strings.ReplaceAll(strings.TrimSuffix(text.Rate(rate), "bit/s"), " ", "")
}

// Plain returns a line for each queue and each unreachable node, for logs and pipes.
func (f Frame) Plain() (lines []string) {
	now := f.Time.Format(time.RFC3339)
	for _, q := range f.Queues {
		lines = append(lines, text.Safe(fmt.Sprintf("%s node=%s link=%s nrp=%d name=%q rate=%d share=%d drop-rate=%.0f backlog=%d",
			now, q.Node, q.Link, q.NRP, q.Name, uint64(q.Rate), uint64(q.Share), math.Ceil(q.DropRate), q.Backlog)))
	}
	for _, s := range f.Unreachable {
		lines = append(lines, text.Safe(fmt.Sprintf("%s node=%s silent=%q", now, s.Node, s.Reason)))
	}
	return lines
}
