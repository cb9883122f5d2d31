package cli

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/text"
)

const passwordVariable = "NRPCTL_PASSWORD"

// app holds what all commands share: the global flags, the streams and the connection.
type app struct {
	in          io.Reader
	out, errOut io.Writer
	json        bool
	dial        client.Options

	interrupted <-chan struct{}
	// started is set once the command line has passed cobra's checks.
	started bool
	daemon  *client.Client
}

func (a *app) addFlags(root *cobra.Command) {
	f := root.PersistentFlags()
	f.BoolVar(&a.json, "json", false, "print JSON")
	f.StringVar(&a.dial.RunDir, "run-dir", client.DefaultRunDir, "the `DIR` with the local daemon's socket")
	f.StringVar(&a.dial.Target, "target", "", "connect to the daemon at `HOST:PORT` over TLS (default port "+client.DefaultPort+")")
	f.StringVar(&a.dial.CA, "ca", "", "trust the CAs in `FILE` for the target (default: the system's)")
	f.StringVar(&a.dial.Cert, "cert", "", "log in with the client certificate in `FILE`")
	f.StringVar(&a.dial.Key, "key", "", "the `FILE` with the client certificate's private key")
	f.StringVar(&a.dial.ServerName, "server-name", "", "expect `NAME` in the target's certificate (default: its host)")
	f.StringVar(&a.dial.Username, "username", "", "log in as `NAME`, with the password in $"+passwordVariable+" or typed at a prompt")
	f.BoolVar(&a.dial.Insecure, "insecure", false, "connect without TLS; only to a loopback address")
	root.MarkFlagsMutuallyExclusive("run-dir", "target")
	root.MarkFlagsRequiredTogether("cert", "key")
}

// connect returns the daemon that the global flags name.
func (a *app) connect() (*client.Client, error) {
	if a.daemon != nil {
		return a.daemon, nil
	}
	// A user who forgets --target must not change the local router by mistake.
	if r := a.dial; r.Target == "" && (r.Insecure || cmp.Or(r.CA, r.Cert, r.ServerName, r.Username) != "") {
		return nil, usagef("--ca, --cert, --server-name, --username and --insecure need --target")
	}
	opts, err := a.dialOptions()
	if err != nil {
		return nil, err
	}
	a.daemon, err = client.Dial(opts)
	return a.daemon, err
}

// dialOptions returns the connection flags. It asks for the password if one is needed.
func (a *app) dialOptions() (client.Options, error) {
	var err error
	if a.dial.Username != "" && a.dial.Password == "" {
		a.dial.Password = os.Getenv(passwordVariable)
		if a.dial.Password == "" {
			a.dial.Password, err = a.readPassword("Password: ")
		}
	}
	return a.dial, err
}

func (a *app) close() {
	if a.daemon != nil {
		_ = a.daemon.Close() // No call is waiting for an answer.
	}
}

// terminal returns the descriptor of standard input, if that is a terminal.
func (a *app) terminal() (fd int, ok bool) {
	f, ok := a.in.(*os.File)
	if !ok {
		return 0, false
	}
	return int(f.Fd()), term.IsTerminal(int(f.Fd()))
}

// await runs a read of standard input, and gives up on Ctrl-C, which does not
// interrupt the read itself.
func (a *app) await(read func() ([]byte, error)) ([]byte, error) {
	var data []byte
	done := make(chan error, 1)
	go func() {
		var err error
		data, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return data, err
	case <-a.interrupted:
		return nil, errors.New("interrupted")
	}
}

// readPassword asks at the terminal, or else reads a line of standard input.
func (a *app) readPassword(prompt string) (string, error) {
	if fd, ok := a.terminal(); ok {
		_, _ = io.WriteString(a.errOut, prompt) // The user can type without a prompt.
		state, err := term.GetState(fd)
		if err != nil {
			return "", err
		}
		defer term.Restore(fd, state) //nolint:errcheck // This restores echo after Ctrl-C, and has no fallback.
		password, err := a.await(func() ([]byte, error) { return term.ReadPassword(fd) })
		a.notef("")
		return string(password), err
	}
	line, err := bufio.NewReader(io.LimitReader(a.in, 1024)).ReadString('\n')
	line = strings.TrimRight(line, "\r\n")
	if line == "" {
		return "", errors.Join(errors.New("no password on standard input"), err)
	}
	return line, nil
}

// printf writes a line to standard output. It escapes control characters, so its
// arguments may be untrusted.
func (a *app) printf(format string, args ...any) error {
	_, err := fmt.Fprintln(a.out, text.SafeLines(fmt.Sprintf(format, args...)))
	return err
}

// printJSON writes v, indented, to standard output.
func (a *app) printJSON(v any) error {
	var b strings.Builder
	enc := json.NewEncoder(&b)
	enc.SetIndent("", "  ")
	enc.SetEscapeHTML(false)
	if err := enc.Encode(v); err != nil {
		return err
	}
	_, err := io.WriteString(a.out, text.SafeJSON(b.String()))
	return err
}

// report prints a command's outcome: v with --json, and otherwise a line of text.
func (a *app) report(v any, format string, args ...any) error {
	if a.json {
		return a.printJSON(v)
	}
	return a.printf(format, args...)
}
