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

// app is what all commands share: the global flags, the streams and the daemon.
type app struct {
	in          io.Reader
	out, errOut io.Writer
	json        bool
	reach       client.Options

	interrupted <-chan struct{}
	started     bool // the command line has passed cobra's checks
	daemon      *client.Client
}

func (a *app) addFlags(root *cobra.Command) {
	f := root.PersistentFlags()
	f.BoolVar(&a.json, "json", false, "print JSON")
	f.StringVar(&a.reach.RunDir, "run-dir", client.DefaultRunDir, "the `DIR` with the local daemon's socket")
	f.StringVar(&a.reach.Target, "target", "", "reach the daemon at `HOST:PORT` over TLS (default port "+client.DefaultPort+")")
	f.StringVar(&a.reach.CA, "ca", "", "trust the CAs in `FILE` for the target (default: the system's)")
	f.StringVar(&a.reach.Cert, "cert", "", "log in with the client certificate in `FILE`")
	f.StringVar(&a.reach.Key, "key", "", "the `FILE` with that certificate's key")
	f.StringVar(&a.reach.ServerName, "server-name", "", "expect `NAME` in the target's certificate (default: its host)")
	f.StringVar(&a.reach.Username, "username", "", "log in as `NAME`, with the password in $"+passwordVariable+" or as typed")
	f.BoolVar(&a.reach.Insecure, "insecure", false, "speak plain text to a loopback target")
	root.MarkFlagsMutuallyExclusive("run-dir", "target")
	root.MarkFlagsRequiredTogether("cert", "key")
}

// connect returns the daemon that the global flags name.
func (a *app) connect() (*client.Client, error) {
	if a.daemon != nil {
		return a.daemon, nil
	}
	// Whoever forgets --target must not change the router that they sit on.
	if r := a.reach; r.Target == "" && (r.Insecure || cmp.Or(r.CA, r.Cert, r.ServerName, r.Username) != "") {
		return nil, usagef("--ca, --cert, --server-name, --username and --insecure need --target")
	}
	opts, err := a.dialOptions()
	if err != nil {
		return nil, err
	}
	a.daemon, err = client.Dial(opts)
	return a.daemon, err
}

// dialOptions returns the global flags with the password filled in, for
// commands that reach several daemons.
func (a *app) dialOptions() (client.Options, error) {
	var err error
	if a.reach.Username != "" && a.reach.Password == "" {
		if a.reach.Password = os.Getenv(passwordVariable); a.reach.Password == "" {
			a.reach.Password, err = a.readPassword("Password: ")
		}
	}
	return a.reach, err
}

func (a *app) close() {
	if a.daemon != nil {
		_ = a.daemon.Close() // all calls have been answered
	}
}

// terminal returns standard input's descriptor, if someone is typing there.
func (a *app) terminal() (fd int, ok bool) {
	f, ok := a.in.(*os.File)
	if !ok {
		return 0, false
	}
	return int(f.Fd()), term.IsTerminal(int(f.Fd()))
}

// await waits for a read of standard input, which Ctrl-C does not end by itself.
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
		_, _ = io.WriteString(a.errOut, prompt) // typing works without it
		state, err := term.GetState(fd)
		if err != nil {
			return "", err
		}
		defer term.Restore(fd, state) //nolint:errcheck // for the echo after Ctrl-C; nothing more can be done
		password, err := a.await(func() ([]byte, error) { return term.ReadPassword(fd) })
		a.notef("")
		return string(password), err
	}
	line, err := bufio.NewReader(io.LimitReader(a.in, 1024)).ReadString('\n')
	if line = strings.TrimRight(line, "\r\n"); line == "" {
		return "", errors.Join(errors.New("no password on standard input"), err)
	}
	return line, nil
}

// printf writes a line to standard output. Its arguments may be anyone's text.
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

// report prints a command's outcome: v under --json, or else a line.
func (a *app) report(v any, format string, args ...any) error {
	if a.json {
		return a.printJSON(v)
	}
	return a.printf(format, args...)
}
