// Package text formats numbers, tables and untrusted text for a terminal. It is
// not for use outside nrpd.
package text

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Safe escapes everything in s that a terminal would interpret and not print: control
// characters, line breaks, direction marks and broken UTF-8.
func Safe(s string) string {
	var b strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(s[:size])
		} else {
			quoted := strconv.QuoteToASCII(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return b.String()
}

// SafeLines is like [Safe], but keeps line breaks.
func SafeLines(s string) string {
	lines := strings.Split(s, "\n")
	for i, line := range lines {
		lines[i] = Safe(line)
	}
	return strings.Join(lines, "\n")
}

// SafeJSON escapes characters that JSON allows but a terminal would interpret. The
// decoded value stays the same.
func SafeJSON(s string) string {
	var b strings.Builder
	for _, r := range s {
		if r < 0x7f || unicode.IsGraphic(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}

// Rate rounds a measured rate in bit/s, as in "98.2 Mbit/s".
func Rate(bitsPerSecond float64) string { return scaled(bitsPerSecond, " ", "bit/s") }

// Bytes rounds a size, as in "1.5 MB".
func Bytes(n uint64) string { return scaled(float64(n), " ", "B") }

// Count is exact below a million, and rounded from there, as in "12.3M".
func Count(n uint64) string {
	if n < 1e6 {
		return strconv.FormatUint(n, 10)
	}
	return scaled(float64(n), "", "")
}

// Duration rounds a delay, as in "1.25 ms", and a long time to the second.
func Duration(d time.Duration) string {
	switch {
	case d < 0:
		return "-" + Duration(d.Abs())
	case d < 999_500:
		return threeDigits(float64(d)/1e3) + " µs"
	case d < 999_500_000:
		return threeDigits(float64(d)/1e6) + " ms"
	case d < time.Minute:
		return threeDigits(d.Seconds()) + " s"
	}
	return d.Round(time.Second).String()
}

func scaled(n float64, space, unit string) string {
	prefixes := []string{"", "k", "M", "G", "T", "P", "E"}
	for n >= 999.5 && len(prefixes) > 1 {
		n, prefixes = n/1000, prefixes[1:]
	}
	return threeDigits(n) + space + prefixes[0] + unit
}

func threeDigits(n float64) string { return strconv.FormatFloat(n, 'g', 3, 64) }

// Plural counts things whose plural ends in s, as in "1 SID" and "2 SIDs".
func Plural(n int, thing string) string {
	if n != 1 {
		thing += "s"
	}
	return strconv.Itoa(n) + " " + thing
}
