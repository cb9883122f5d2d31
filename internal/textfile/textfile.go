// Package textfile reads text files in any common encoding and with any line
// ends. It is not for use outside nrpd.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxSize is the size in bytes of the largest file.
const MaxSize = 64 << 20

var errTooLarge = &Error{Cause: fmt.Sprintf("is larger than the limit of %d MiB", MaxSize>>20)}

// Error says why bytes are not text. Line is zero if the cause concerns the whole file.
type Error struct {
	Line  int
	Cause string
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return e.Cause
	}
	return fmt.Sprintf("line %d: %s", e.Line, e.Cause)
}

// Read returns a file's bytes as they are. A device or a runaway file is
// refused as soon as it passes MaxSize.
func Read(name string) ([]byte, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && info.Size() > MaxSize {
		return nil, fmt.Errorf("%s: %w", name, errTooLarge)
	}
	return ReadFrom(name, f)
}

// ReadFrom is [Read] for a file that is open.
func ReadFrom(name string, r io.Reader) ([]byte, error) {
	content, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if len(content) > MaxSize {
		return nil, fmt.Errorf("%s: %w", name, errTooLarge)
	}
	return content, err
}

// wideEncoding detects UTF-16 and UTF-32 by their byte-order mark, or by where the
// zeros are in the first character (YAML 1.2, section 5.2).
func wideEncoding(b []byte) encoding.Encoding {
	switch {
	case len(b) >= 4 && b[0] == 0 && b[1] == 0 && b[3] != 0:
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case len(b) >= 4 && b[0] != 0 && b[2] == 0 && b[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case len(b) >= 2 && (b[0] == 0xFE && b[1] == 0xFF || b[0] == 0 && b[1] != 0):
		return utf16.UTF16(utf16.BigEndian, utf16.UseBOM)
	case len(b) >= 2 && (b[0] == 0xFF && b[1] == 0xFE || b[0] != 0 && b[1] == 0):
		return utf16.UTF16(utf16.LittleEndian, utf16.UseBOM)
	}
	return nil
}

// ToUTF8 returns a file's text with no byte-order mark, and lines that end in \n.
func ToUTF8(text []byte) ([]byte, *Error) {
	if len(text) > MaxSize {
		return nil, errTooLarge
	}
	if wide := wideEncoding(text); wide != nil {
		var err error
		if text, err = wide.NewDecoder().Bytes(text); err != nil || bytes.ContainsRune(text, utf8.RuneError) {
			return nil, &Error{Cause: "is damaged UTF-16 or UTF-32. Was it cut off?"}
		}
	}
	text = bytes.TrimLeft(text, "\uFEFF")
	text = bytes.TrimSuffix(text, []byte{0x1A}) // DOS ends a file with this byte.
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	}
	for i := 0; i < len(text); {
		r, size := utf8.DecodeRune(text[i:])
		switch {
		case r == utf8.RuneError && size == 1:
			return nil, &Error{Line: LineAt(text, i), Cause: fmt.Sprintf("column %d is not UTF-8; save the file as UTF-8", columnAt(text, i))}
		case unicode.IsControl(r) && r != '\n' && r != '\t':
			return nil, &Error{Line: LineAt(text, i), Cause: fmt.Sprintf("column %d holds a control character; is the file damaged, or not text?", columnAt(text, i))}
		}
		i += size
	}
	return text, nil
}

// EndsInHalfBreak reports whether a file whose lines end in CRLF ends in CR alone.
func EndsInHalfBreak(content []byte) bool {
	// In UTF-16 and UTF-32 there are zeros between the two.
	narrow := bytes.ReplaceAll(content, []byte{0}, nil)
	return bytes.HasSuffix(narrow, []byte("\r")) && bytes.Contains(narrow, []byte("\r\n"))
}

// columnAt lets an error point at a character without quoting it, since it may be
// part of a secret.
func columnAt(text []byte, offset int) int {
	return 1 + utf8.RuneCount(text[bytes.LastIndexByte(text[:offset], '\n')+1:offset])
}

// LineAt returns the number of the line that holds the byte at offset.
func LineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], []byte{'\n'}) }
