package testkit

import (
	"strings"

	"pgregory.net/rapid"
)

// These are the halves of the secrets that [Secret] draws. No message contains their letters in a row.
const secretStart, secretEnd = "Zqxj", "Kvwy"

// Secret draws a password, with the characters that mean something in YAML and JSON.
func Secret(t *rapid.T) string {
	mark := rapid.SampledFrom([]string{"", "", "", "*", "&", "!", "!!", "[", "{", `"`, "'", "%", "@", "? ", "- ", "|"})
	joint := rapid.SampledFrom([]string{"", "", " ", ",", ", ", ":", ": ", "}", "}, ", "]", `"`, `","`, "'", `\`, "=", " #", "\t", "\x1b"})
	return mark.Draw(t, "mark") + secretStart + joint.Draw(t, "joint") + secretEnd
}

// ShowsSecret reports whether text has three characters in a row of a [Secret].
func ShowsSecret(text string) bool {
	text = strings.ToLower(text)
	for _, half := range []string{strings.ToLower(secretStart), strings.ToLower(secretEnd)} {
		if strings.Contains(text, half[:3]) || strings.Contains(text, half[1:]) {
			return true
		}
	}
	return false
}

// Mistype makes one or two typos in a file, near where it has SECRET,
// and then puts secret there.
func Mistype(t *rapid.T, text, secret string) string {
	const place = "\x00"
	text = strings.ReplaceAll(text, "SECRET", place)
	for range rapid.IntRange(1, 2).Draw(t, "slips") {
		at := strings.LastIndex(text, place) + rapid.IntRange(-40, 12).Draw(t, "offset")
		text = addTypo(t, text, max(0, min(at, len(text)-2)))
	}
	return strings.ReplaceAll(text, place, secret)
}

func addTypo(t *rapid.T, text string, at int) string {
	before, after := text[:at], text[at:]
	lineStart := strings.LastIndexByte(before, '\n') + 1
	switch rapid.IntRange(0, 6).Draw(t, "slip") {
	case 0:
		return before + after[1:]
	case 1:
		return before + after[1:2] + after[:1] + after[2:]
	case 2:
		return before + rapid.SampledFrom(strings.Split(" \n:,\"'-[]{}*&!#=x", "")).Draw(t, "typed") + after
	case 3:
		return text[:lineStart] + strings.Repeat(" ", rapid.IntRange(0, 10).Draw(t, "indent")) + strings.TrimLeft(text[lineStart:], " ")
	case 4:
		return before + strings.Replace(after, ":", rapid.SampledFrom([]string{"", "=", ";"}).Draw(t, "colon"), 1)
	case 5:
		return before + strings.Replace(after, rapid.SampledFrom([]string{"\n", ",", `"`, " "}).Draw(t, "dropped"), "", 1)
	}
	return before + strings.Replace(after, ": ", ":\n", 1)
}
