package textfile

import (
	"bytes"
	"regexp"
	"strings"
)

var (
	// secretWord matches "password" after any one slip of the hand, as that
	// leaves one of its halves, and what other programs call it.
	secretWord = regexp.MustCompile(`(?i)pass|word|pasw|pwd|\bpw\b|secret|md5|PRIVATE KEY`)
	secretKey  = regexp.MustCompile(`(?i)password\W+\w`)
)

// MayHoldSecret reports whether a message must leave text out, because it has a
// word that introduces a secret. Text too long to search is taken to have one.
func MayHoldSecret(text string) bool {
	const longest = 4096
	return len(text) > longest || secretWord.MatchString(text)
}

// HasSecretKey reports whether text has the word password, and more after it.
func HasSecretKey(text string) bool { return secretKey.MatchString(text) }

// Source tells where in a file a secret may be, even if the file is mistyped.
// A nil Source has no lines.
type Source struct {
	text   []byte
	starts []int32 // of each line, found when first needed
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

// NearSecret reports whether a line, or the last one above it that is not blank,
// has a word that introduces a secret.
func (s *Source) NearSecret(number int) bool {
	above := number - 1
	for above > 1 && len(bytes.TrimSpace(s.line(above))) == 0 {
		above--
	}
	return MayHoldSecret(string(s.line(number))) || MayHoldSecret(string(s.line(above)))
}

// RunsIntoSecret reports whether a value that starts on a line has swallowed a
// password on a later one. YAML joins the two if the second is indented too far
// and lacks its colon, or if a quote is closed too late.
func (s *Source) RunsIntoSecret(number int, value string) bool {
	if s == nil || !strings.Contains(value, " ") || !MayHoldSecret(value) {
		return false
	}
	word := secretWord.FindAllString(value, -1)
	own := s.line(number)
	return len(word) > 0 && !bytes.Contains(own, []byte(word[len(word)-1])) && !bytes.Contains(s.line(number+1), []byte(value))
}
