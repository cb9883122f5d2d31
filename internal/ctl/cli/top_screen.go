package cli

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/nrpd/nrpd/internal/ctl/top"
)

// screenOf returns the descriptor of an output that is a terminal.
func screenOf(w io.Writer) (fd int, ok bool) {
	f, ok := w.(*os.File)
	if !ok || os.Getenv("TERM") == "dumb" {
		return 0, false
	}
	return int(f.Fd()), term.IsTerminal(int(f.Fd()))
}

// openScreen returns a function that draws frames. If live is set, each frame
// replaces the last on the alternate screen. Otherwise frames scroll.
func (a *app) openScreen(fd int, live bool, quit func()) (write func(top.Frame) error, restore func()) {
	const (
		enter, leave              = "\x1b[?1049h\x1b[?25l", "\x1b[?25h\x1b[?1049l" // These switch the alternate screen and the cursor.
		home, clearLine, clearEnd = "\x1b[H", "\x1b[K", "\x1b[J"
	)
	locale := strings.ToUpper(cmp.Or(os.Getenv("LC_ALL"), os.Getenv("LC_CTYPE"), os.Getenv("LANG")))
	screen := top.Screen{Unicode: strings.Contains(strings.ReplaceAll(locale, "-", ""), "UTF8"), Color: os.Getenv("NO_COLOR") == ""}
	write = func(frame top.Frame) error {
		width, height, _ := term.GetSize(fd) // A serial console reports no size.
		screen.Width, screen.Height = cmp.Or(width, 80), cmp.Or(height, 24)
		var err error
		if live {
			_, err = fmt.Fprint(a.out, home, strings.Join(screen.Draw(frame), clearLine+"\r\n"), clearEnd)
		} else {
			screen.Height = 3 * (len(frame.Queues) + len(frame.Unreachable) + 1)
			_, err = fmt.Fprintln(a.out, strings.Join(screen.Draw(frame), "\n"))
		}
		return err
	}
	if !live {
		return write, func() {}
	}
	// A failure to write shows at the first frame.
	_, _ = fmt.Fprint(a.out, enter, home, "Waiting for samples...")
	restoreKeys := a.quitOnKey(quit)
	return write, func() {
		restoreKeys()
		_, _ = fmt.Fprint(a.out, leave)
	}
}

// quitOnKey watches for q, and for Ctrl-C and Ctrl-D, which raw mode passes on as bytes.
func (a *app) quitOnKey(quit func()) (restore func()) {
	fd, ok := a.terminal()
	if !ok {
		return func() {}
	}
	state, err := term.MakeRaw(fd)
	if err != nil {
		return func() {}
	}
	go func() {
		defer quit()
		for key := []byte{0}; !strings.ContainsRune("qQ\x03\x04", rune(key[0])); {
			if _, err := a.in.Read(key); err != nil {
				return
			}
		}
	}()
	return func() { _ = term.Restore(fd, state) } // This fails only if the terminal is gone.
}
