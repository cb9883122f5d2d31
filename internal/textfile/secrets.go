package textfile

import (
	"bytes"
	"math"
	"regexp"
	"strings"
)

var (
	// secretWord matches "password" with any one typo, because a typo leaves one
	// half of the word intact. It also matches the names that other programs use.
	secretWord = regexp.MustCompile(`(?i)pass|word|pasw|pwd|\bpw\b|secret|md5|PRIVATE KEY`)
	// secretKey matches the key with its value. A joined line leaves its indentation.
	secretKey = regexp.MustCompile(`(?i)password["']?\s*[:=;]\s*\S|\s\spassword\s+\S|passwor:d`)
	// mistypedKey matches the key with any one typo, if it still has its colon.
	mistypedKey = regexp.MustCompile(`(?i)(?:` + withOneTypo("password") + `)["']?\s*:`)
)

func withOneTypo(word string) string {
	var forms []string
	for i := range len(word) - 1 {
		forms = append(forms, word[:i]+".{0,3}"+word[i+2:])
	}
	return strings.Join(forms, "|")
}

// MayHoldSecret reports whether a message must leave text out, because it has a
// word that introduces a secret. Text too long to search is taken to have one.
func MayHoldSecret(text string) bool {
	const longest = 4096
	return len(text) > longest || secretWord.MatchString(text)
}

// HasSecretKey reports whether text has the word password as a key, not as prose.
func HasSecretKey(text string) bool { return secretKey.MatchString(text) }

// Source tells where in a file a secret may be, even if the file is mistyped.
// A nil Source has no lines.
type Source struct {
	text   []byte
	starts []int32 // This holds the offset of each line, computed on first use.
}

// NewSource takes what [ToUTF8] returned.
func NewSource(text []byte) *Source { return &Source{text: text} }

func (s *Source) line(number int) []byte {
	if s == nil {
		return nil
	}
	if s.starts == nil {
		s.starts = make([]int32, 1, 2+bytes.Count(s.text, []byte{'\n'}))
		for line := range bytes.Lines(s.text) {
			s.starts = append(s.starts, s.starts[len(s.starts)-1]+int32(len(line)))
		}
	}
	if number < 1 || number >= len(s.starts) {
		return nil
	}
	return s.text[s.starts[number-1]:s.starts[number]]
}

// NearSecret reports whether a line has a word that introduces a secret, or
// follows one: on the last line above it that has a key, on any line between the
// two, or in a key that encloses that one.
func (s *Source) NearSecret(number int) bool {
	// No secret spans more lines. The limit matters because every error runs this search.
	const farthest = 1000
	if MayHoldSecret(string(s.line(number))) {
		return true
	}
	const noKeyYet = math.MaxInt
	depth := noKeyYet
	for above := number - 1; above > max(0, number-farthest) && depth > 0; above-- {
		line := s.line(above)
		rest := bytes.TrimLeft(line, " \t-")
		key, _, keyed := bytes.Cut(rest, []byte(":"))
		keyed = keyed && rest[0] != '#'
		switch indent := len(line) - len(rest); {
		case depth == noKeyYet && MayHoldSecret(string(line)):
			return true
		case !keyed || indent >= depth:
		case MayHoldSecret(string(key)):
			return true
		default:
			depth = indent
		}
	}
	return false
}

// RunsIntoSecret reports whether a value that starts on a line has swallowed the
// key password on a later one. YAML joins the two if the second is indented too
// far and lacks its colon, or if a quote is closed too late.
func (s *Source) RunsIntoSecret(number int, value string) bool {
	if s == nil || !strings.ContainsAny(value, " \n") || !MayHoldSecret(value) {
		return false
	}
	if whole := []byte(value); bytes.Contains(s.line(number), whole) || bytes.Contains(s.line(number+1), whole) {
		return false
	}
	if mistypedKey.MatchString(value) || HasSecretKey(value) {
		return true
	}
	// Each further line adds at least one blank to the value.
	for i := range strings.Count(value, " ") + strings.Count(value, "\n") + 1 {
		words := strings.Fields(string(s.line(number + 1 + i)))
		if len(words) > 0 && strings.Trim(words[0], `"'`) == "password" && strings.Contains(value, "password") {
			return true
		}
	}
	return false
}
