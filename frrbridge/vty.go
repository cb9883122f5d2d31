package frrbridge

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"time"
)

// maxVTYReply bounds the output of one command.
const maxVTYReply = 64 << 20

// Statuses of a vty command.
const (
	vtySuccess = 0
	vtyWarning = 1
)

// vtyError says that a daemon ran a command and did not report success.
type vtyError struct {
	daemon, command string
	status          byte
	output          []byte
}

func (e *vtyError) Error() string {
	return fmt.Sprintf("%s answered %q with status %d: %.200q", e.daemon, e.command, e.status, bytes.TrimSpace(e.output))
}

// isVTYWarning reports whether a daemon answered with a warning, which means
// that the requested object does not exist.
func isVTYWarning(err error) bool {
	refusal, ok := errors.AsType[*vtyError](err)
	return ok && refusal.status == vtyWarning
}

// vty runs a command on one of FRR's daemons, such as zebra or pathd. The error
// is a *vtyError if the daemon refused it, and wraps ErrUnavailable if the daemon
// did not answer; then it wraps fs.ErrNotExist too if the daemon never ran.
// Pass any word that a user chose through checkWord first.
func (b *Bridge) vty(ctx context.Context, daemon, command string) ([]byte, error) {
	if strings.ContainsFunc(command, func(r rune) bool { return r < ' ' || r > '~' }) {
		return nil, fmt.Errorf("vty command %q is not printable ASCII", command)
	}
	if abortsISIS(command) {
		return nil, fmt.Errorf("vty command %q is refused, because it can abort isisd", command)
	}
	ctx, cancel := context.WithTimeout(ctx, b.timing.request)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "unix", filepath.Join(b.dir, daemon+".vty"))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()

	in := bufio.NewReader(io.LimitReader(conn, maxVTYReply))
	var output []byte
	for _, line := range []string{"enable", command} {
		var status byte
		_, err = io.WriteString(conn, line+"\x00")
		if err == nil {
			output, status, err = readVTYReply(in)
		}
		if err != nil {
			return nil, fmt.Errorf("%w: asking %s %q: %w", ErrUnavailable, daemon, line, err)
		}
		if status != vtySuccess {
			return nil, &vtyError{daemon: daemon, command: line, status: status, output: output}
		}
	}
	return output, nil
}

// abortsISIS reports whether a command may be "show isis mpls-te database json",
// however it is abbreviated and whatever options it has. From FRR 10.1, that aborts
// isisd if a link has an End.X SID and no MPLS adjacency SID.
func abortsISIS(command string) bool {
	keywords := []string{"mpls-te", "database", "json"}
	for word := range strings.FieldsFuncSeq(strings.ToLower(command), func(r rune) bool { return r == ' ' || r == '|' }) {
		if len(keywords) > 0 && strings.HasPrefix(keywords[0], word) {
			keywords = keywords[1:]
		}
	}
	return len(keywords) == 0
}

// vtyJSON runs a command as vty does, and decodes its output into result.
func (b *Bridge) vtyJSON(ctx context.Context, daemon, command string, result any) error {
	output, err := b.vty(ctx, daemon, command)
	if err != nil {
		return err
	}
	if err := unmarshalTable(output, result); err != nil {
		return fmt.Errorf("reading %s's answer to %q: %w", daemon, command, err)
	}
	return nil
}

// unmarshalTable is json.Unmarshal for the commands that print nothing for an empty table.
func unmarshalTable(output []byte, table any) error {
	if len(bytes.TrimSpace(output)) == 0 {
		return nil
	}
	return json.Unmarshal(output, table)
}

// readVTYReply reads text that ends in three NULs and a status.
func readVTYReply(in *bufio.Reader) (output []byte, status byte, err error) {
	output, err = in.ReadBytes(0)
	var end [3]byte
	if err == nil {
		_, err = io.ReadFull(in, end[:])
	}
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, 0, fmt.Errorf("the answer was truncated, or is over %d MiB", maxVTYReply>>20)
	case err != nil:
		return nil, 0, err
	case end[0] != 0 || end[1] != 0:
		return nil, 0, errors.New("the answer holds a NUL")
	}
	return output[:len(output)-1], end[2], nil
}

// checkWord refuses text that FRR's command line would not take as one word.
func checkWord(word string) error {
	if word == "" || strings.ContainsFunc(word, func(r rune) bool { return r <= ' ' || r > '~' || r == '|' || r == '?' }) {
		return fmt.Errorf("%.40q is not one word of printable ASCII without | and ?", word)
	}
	return nil
}
