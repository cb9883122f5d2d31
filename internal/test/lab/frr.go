package lab

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const frrPrograms = "/usr/lib/frr"

// isolateScript gives a daemon the node's folder as its run directory, and keeps its
// other files off the machine. `ip netns exec` made the mounts private.
const isolateScript = `set -e
mkdir -p /run/frr
mount -n --bind "$0" /run/frr
mount -n -t tmpfs none /var/tmp
[ ! -d /var/lib/frr ] || mount -n -t tmpfs none /var/lib/frr
exec "$@"`

// FRR is a node's set of FRR daemons.
type FRR struct {
	// Dir holds zserv.api and the vty sockets: the value for --frr-dir.
	Dir string

	node    *Node
	daemons []string
	running map[string]*Process
	config  []string
}

// FRR prepares zebra and the other daemons named, such as "staticd" or "ldpd",
// and starts none. It adds mgmtd where the installed release has it.
func (n *Node) FRR(daemons ...string) *FRR {
	n.Lab.t.Helper()
	f := &FRR{Dir: filepath.Join(n.Dir, "frr"), node: n, running: map[string]*Process{}}
	if _, err := os.Stat(filepath.Join(frrPrograms, "mgmtd")); err == nil {
		f.daemons = []string{"mgmtd"}
	}
	for _, daemon := range append([]string{"zebra"}, daemons...) {
		if !slices.Contains(f.daemons, daemon) {
			f.daemons = append(f.daemons, daemon)
		}
	}
	Check(n.Lab.t, os.Mkdir(f.Dir, 0o777))
	Check(n.Lab.t, os.Chmod(f.Dir, 0o777))
	n.WriteFile("frr/vtysh.conf", "")
	return f
}

// StartFRR starts zebra and the other daemons named, with a configuration.
func (n *Node) StartFRR(config string, daemons ...string) *FRR {
	n.Lab.t.Helper()
	f := n.FRR(daemons...)
	f.Start()
	f.Configure(config)
	return f
}

// Start starts the daemons named, or all, and waits until they answer. It then
// repeats every earlier Configure, as a router would read its saved file.
func (f *FRR) Start(daemons ...string) {
	f.node.Lab.t.Helper()
	for _, daemon := range f.orAll(daemons) {
		f.start(daemon)
	}
	// Daemons that kept running may refuse a line that they already have.
	for _, config := range f.config {
		if err := f.load(config); err != nil {
			f.node.Lab.t.Logf("repeating FRR's configuration: %v", err)
		}
	}
}

func (f *FRR) start(daemon string) {
	f.node.Lab.t.Helper()
	args := []string{"-c", isolateScript, f.Dir, filepath.Join(frrPrograms, daemon), "-P", "0", "--log", "stdout"}
	// mgmtd reads no file, nor does staticd where there is one.
	if daemon != "mgmtd" && (daemon != "staticd" || !slices.Contains(f.daemons, "mgmtd")) {
		args = append(args, "-f", "/dev/null")
	}
	zserv := filepath.Join(f.Dir, "zserv.api")
	if daemon == "zebra" {
		args = append(args, "-s", "16777216")
		Check(f.node.Lab.t, os.RemoveAll(zserv))
	}
	if daemon == "pathd" {
		args = append(args, "-M", "pathd_pcep")
	}
	p := f.node.StartCommand(daemon, f.node.Command("sh", args...))
	p.verbose = true
	f.running[daemon] = p
	p.Await(daemon+" of "+f.node.Name, func() error {
		// This checks for the socket without connecting, because zebra 10.3 loses
		// its connected routes if a client disconnects while it is starting.
		if _, err := os.Stat(zserv); err != nil && daemon == "zebra" {
			return err
		}
		return Listening(filepath.Join(f.Dir, daemon+".vty"))
	})
}

// Listening returns nil if a Unix socket accepts connections.
func Listening(path string) error {
	conn, err := net.Dial("unix", path)
	if err != nil {
		return err
	}
	return conn.Close()
}

// Stop ends the daemons named, or all, with SIGTERM: zebra removes its routes.
func (f *FRR) Stop(daemons ...string) {
	f.node.Lab.t.Helper()
	for _, daemon := range slices.Backward(f.orAll(daemons)) {
		_ = f.running[daemon].Stop() // FRR's exit status after SIGTERM varies
	}
}

// Kill ends the daemons named, or all, with SIGKILL: their routes stay.
func (f *FRR) Kill(daemons ...string) {
	for _, daemon := range f.orAll(daemons) {
		f.running[daemon].Kill()
	}
}

// Restart is Stop, then Start.
func (f *FRR) Restart(daemons ...string) {
	f.node.Lab.t.Helper()
	f.Stop(daemons...)
	f.Start(daemons...)
}

func (f *FRR) orAll(daemons []string) []string {
	if len(daemons) == 0 {
		return f.daemons
	}
	return daemons
}

// Configure applies lines as they would stand in frr.conf. Before the first
// Start it only keeps them.
func (f *FRR) Configure(config string) {
	f.node.Lab.t.Helper()
	if strings.TrimSpace(config) == "" {
		return
	}
	f.config = append(f.config, config)
	if len(f.running) > 0 {
		Check(f.node.Lab.t, f.load(config))
	}
}

func (f *FRR) load(config string) error {
	_, err := Output(f.Command("-f", f.node.WriteFile("frr/change.conf", config+"\n")))
	return err
}

// Command prepares vtysh to talk to these daemons.
func (f *FRR) Command(args ...string) *exec.Cmd {
	return exec.Command("vtysh", append([]string{"--vty_socket", f.Dir, "--config_dir", f.Dir}, args...)...)
}

// Vtysh runs commands such as "show ipv6 route json", and returns their output.
func (f *FRR) Vtysh(commands ...string) string {
	f.node.Lab.t.Helper()
	var args []string
	for _, command := range commands {
		args = append(args, "-c", command)
	}
	out, err := Output(f.Command(args...))
	Check(f.node.Lab.t, err)
	return out
}

// FRRRelease is the installed release of FRR, such as 8.4.4 or 10.3.
func FRRRelease(t TB) string {
	t.Helper()
	out, err := Output(exec.Command(filepath.Join(frrPrograms, "zebra"), "--version"))
	Check(t, err)
	return regexp.MustCompile(`\d+(\.\d+)+`).FindString(out)
}
