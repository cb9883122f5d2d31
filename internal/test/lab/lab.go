// Package lab builds networks of namespaces, veth links and real FRR daemons,
// for nrpd's own tests and demo. It needs root and imports nothing of the product.
//
// A method that does not return an error fails the lab's TB instead, so call
// it from the goroutine that runs the test.
package lab

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
)

// TB is the part of testing.TB that a lab needs. Main supplies one to programs.
type TB interface {
	Helper()
	Logf(format string, args ...any)
	Fatalf(format string, args ...any)
	Failed() bool
	Cleanup(func())
}

// Lab is a set of nodes that are removed together.
type Lab struct {
	// Name is unique on the machine, and starts the name of each namespace.
	Name string
	// Dir holds the nodes' sockets, logs and files.
	Dir string

	t TB

	mu        sync.Mutex
	lastIndex int
	processes []*Process
}

// cleanupScript removes a lab once its standard input closes. It runs as a
// separate process, so it also cleans up when the lab's owner panics, times out or is killed.
const cleanupScript = `
name=$1 dir=$2 owner=$3
read -r _
for path in /run/netns/"$name"-*; do
	[ -e "$path" ] || continue
	for pid in $(ip netns pids "${path##*/}"); do
		[ "$pid" = "$owner" ] || kill -KILL "$pid" 2>/dev/null
	done
	ip netns delete "${path##*/}" || status=1
done
rm -rf "$dir" 2>/dev/null || { sleep 1; rm -rf "$dir"; } || status=1
exit "${status:-0}"
`

// New makes an empty lab, which is removed when t ends or the process dies.
func New(t TB) *Lab {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Fatalf("the lab makes network namespaces, which needs root")
	}
	// The paths of testing's TempDir are too long for Unix sockets.
	dir, err := os.MkdirTemp("", "nrpd")
	Check(t, err)
	// FRR's daemons drop root privileges, and must still reach their folder.
	Check(t, os.Chmod(dir, 0o755))
	l := &Lab{Name: filepath.Base(dir), Dir: dir, t: t, lastIndex: 100}

	var stderr bytes.Buffer
	cmd := exec.Command("sh", "-c", cleanupScript, "lab-cleanup", l.Name, dir, strconv.Itoa(os.Getpid()))
	cmd.Stderr = &stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true} // Ctrl-C must not stop the cleanup.
	stdin, err := cmd.StdinPipe()
	Check(t, err)
	Check(t, cmd.Start())
	t.Cleanup(func() {
		l.endProcesses()
		races := l.raceReports()
		_ = stdin.Close()
		if err := cmd.Wait(); err != nil {
			t.Fatalf("removing lab %s: %v: %s%s", l.Name, err, &stderr, races)
		}
		if races != "" {
			t.Fatalf("a program in the lab had a data race:\n%s", races)
		}
	})
	return l
}

// TB returns what the lab reports failures to.
func (l *Lab) TB() TB { return l.t }

// endProcesses kills what is still running, and shows its logs after a failure.
func (l *Lab) endProcesses() {
	l.mu.Lock()
	defer l.mu.Unlock()
	shown := map[string]bool{}
	for _, p := range slices.Backward(l.processes) {
		hideLog := p.verbose && p.Running()
		p.Kill()
		if !l.t.Failed() || shown[p.logFile] {
			continue
		}
		shown[p.logFile] = true
		if lines := strings.Split(strings.TrimSpace(p.Log()), "\n"); lines[0] != "" && !hideLog {
			l.t.Logf("end of %s:\n%s", p.logFile, strings.Join(lines[max(0, len(lines)-12):], "\n"))
		}
	}
}

// Check fails t, which may also be that of a property test, if err is not nil.
func Check(t interface {
	Helper()
	Fatalf(format string, args ...any)
}, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Output runs cmd and returns its standard output. The error quotes the
// command and all that it printed, and wraps the *exec.ExitError.
func Output(cmd *exec.Cmd) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return stdout.String(), fmt.Errorf("%s: %w\n%s%s", strings.Join(cmd.Args, " "), err, &stdout, &stderr)
	}
	return stdout.String(), nil
}

// JSON decodes a program's output into value.
func JSON(t TB, output string, value any) {
	t.Helper()
	if err := json.Unmarshal([]byte(output), value); err != nil {
		t.Fatalf("%v in:\n%s", err, output)
	}
}
