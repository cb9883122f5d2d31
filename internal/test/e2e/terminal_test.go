//go:build kernel

package e2e

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

// terminal is a command that an operator runs at a keyboard and screen.
type terminal struct {
	t        *testing.T
	cmd      *exec.Cmd
	keyboard *os.File
	screen   string // the file with all that was shown
	seen     int    // how much of it await has passed
	before   unix.Termios
	ended    chan struct{}
}

func atTerminal(t *testing.T, cmd *exec.Cmd) *terminal {
	t.Helper()
	keyboard, tty, err := pty.Open()
	lab.Check(t, err)
	defer tty.Close()
	screen, err := os.Create(filepath.Join(t.TempDir(), "screen"))
	lab.Check(t, err)
	term := &terminal{t: t, cmd: cmd, keyboard: keyboard, screen: screen.Name(), ended: make(chan struct{})}
	term.before = term.modes()
	cmd.Stdin, cmd.Stdout, cmd.Stderr = tty, tty, tty
	cmd.Env = append(cmd.Environ(), "TERM=xterm", "NO_COLOR=1")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	lab.Check(t, cmd.Start())
	go func() {
		defer close(term.ended)
		_, _ = io.Copy(screen, keyboard) // it fails once the command has ended
		_ = cmd.Wait()                   // wantExit reads the status
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-term.ended
		_, _ = keyboard.Close(), screen.Close()
	})
	return term
}

func (term *terminal) modes() unix.Termios {
	modes, err := unix.IoctlGetTermios(int(term.keyboard.Fd()), unix.TCGETS)
	lab.Check(term.t, err)
	return *modes
}

func (term *terminal) shown() string {
	shown, err := os.ReadFile(term.screen)
	lab.Check(term.t, err)
	return string(shown)
}

// await waits for new output that matches a pattern.
func (term *terminal) await(pattern string) {
	term.t.Helper()
	lab.Eventually(term.t, pattern, func() error {
		fresh := term.shown()[term.seen:]
		match := regexp.MustCompile(pattern).FindStringIndex(fresh)
		if match == nil {
			return fmt.Errorf("the screen has %q", fresh)
		}
		term.seen += match[1]
		return nil
	})
}

// answer types once a pattern has been shown, and echo is off.
func (term *terminal) answer(pattern, keys string) {
	term.t.Helper()
	term.await(pattern)
	lab.Until(term.t, "the echo to be off", func() bool { return term.modes().Lflag&unix.ECHO == 0 })
	_, err := term.keyboard.WriteString(keys)
	lab.Check(term.t, err)
}

// wantExit checks the final output and exit status, and that the terminal is left as it was found.
func (term *terminal) wantExit(status int, pattern string) {
	term.t.Helper()
	term.await(pattern)
	<-term.ended
	if got := term.cmd.ProcessState.ExitCode(); got != status || term.modes() != term.before {
		term.t.Errorf("%s: got status %d and modes %+v, want %d and %+v, after %q",
			term.cmd.Args[1:], got, term.modes(), status, term.before, term.shown())
	}
}

func TestTypedPasswordsAndLiveTop(t *testing.T) {
	const ctrlC, leaveScreen = "\x03", `\x1b\[\?25h\x1b\[\?1049l`
	r := operatorRouter(t)
	nrpctl := sidecar.Program(t, "nrpctl")
	dir := filepath.Join(r.Dir, "tls")
	typed := func(line string) *terminal { return atTerminal(t, r.Command(nrpctl, strings.Fields(line)...)) }
	advice := strings.Split(r.Run(nrpctl, "certs", dir, "r.example.net"), "\n")
	sidecar.Start(r, sidecar.Options{Config: operatorConfig, Args: strings.Fields(advice[1])}).AwaitHealthy()

	setPassword := "user set --password " + filepath.Join(dir, "users") + " bot"
	term := typed(setPassword)
	term.answer("New password: ", ctrlC)
	term.wantExit(1, "interrupted")
	term = typed(setPassword)
	term.answer("New password: ", "open sesame\r")
	term.answer("Again: ", "open barley\r")
	term.wantExit(1, "the two passwords differ")
	term = typed(setPassword)
	term.answer("New password: ", "open sesame\r")
	term.answer("Again: ", "open sesame\r")
	term.wantExit(0, "bot is read-only and logs in by password")

	// One daemon stands for three nodes: two log in by name, and one by certificate.
	inventory := r.WriteFile("inventory.yaml", `defaults: {ca: tls/ca.crt}
nodes:
  - {name: pe1, target: 127.0.0.1, username: bot}
  - {name: p1, target: "[2001:db8::1]:9339", server-name: r.example.net, username: bot}
  - {name: localhost, cert: tls/monitor.crt, key: tls/monitor.key}
`)
	for _, quit := range []string{"q", ctrlC} {
		term = typed("top --interval 100ms --inventory " + inventory)
		term.answer("Password: ", "open sesame\r")
		term.answer(`(?s)pe1 +out +1 gold.*p1 +out +1 gold.*localhost +out +1 gold`, quit)
		term.wantExit(0, leaveScreen)
		if shown := term.shown(); strings.Count(shown, "Password: ") != 1 || strings.Contains(shown, "sesame") {
			t.Errorf("want one prompt and no password in %q", shown)
		}
	}
}
