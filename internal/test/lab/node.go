package lab

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Node is one network namespace.
type Node struct {
	Lab  *Lab
	Name string
	// Namespace is the name that `ip netns` knows.
	Namespace string
	// Dir holds the node's files.
	Dir string

	router bool
	ends   map[string]End // by name
}

// Host adds a node with the kernel's own settings. Its loopback is up.
func (l *Lab) Host(name string) *Node {
	l.t.Helper()
	n := &Node{Lab: l, Name: name, Namespace: l.Name + "-" + name, Dir: filepath.Join(l.Dir, name), ends: map[string]End{}}
	Check(l.t, os.Mkdir(n.Dir, 0o755))
	_, err := Output(exec.Command("ip", "netns", "add", n.Namespace))
	Check(l.t, err)
	// A new namespace inherits the machine's IPv4 settings, which may not be the kernel's.
	n.Sysctl("net.ipv4.ip_forward=0", "net.ipv4.conf.all.rp_filter=0", "net.ipv4.conf.default.rp_filter=0")
	n.IP("link set lo up")
	return n
}

// Router adds a node with the settings of docs/install.md and no others. It
// forwards IPv4 and IPv6, and accepts SRHs on its links to other routers.
func (l *Lab) Router(name string) *Node {
	l.t.Helper()
	n := l.Host(name)
	n.router = true
	n.Sysctl("net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1", "net.ipv6.conf.all.seg6_enabled=1")
	return n
}

// AcceptSRH makes an interface a link of the SR domain, as docs/install.md does.
func (n *Node) AcceptSRH(name string) {
	n.Lab.t.Helper()
	n.Sysctl("net.ipv6.conf." + name + ".seg6_enabled=1")
}

// Path is the file that stands for the namespace.
func (n *Node) Path() string { return "/run/netns/" + n.Namespace }

// Do calls f on the calling goroutine, with its thread in the node. Sockets
// that f opens stay in the node; goroutines that it starts are not in it.
func (n *Node) Do(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return err
	}
	defer home.Close()
	target, err := os.Open(n.Path())
	if err != nil {
		return err
	}
	defer target.Close()
	if err := unix.Setns(int(target.Fd()), unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("entering %s: %w", n.Namespace, err)
	}
	defer func() {
		if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(fmt.Errorf("leaving %s: %w", n.Namespace, err))
		}
	}()
	return f()
}

// In calls open inside the node as Do does, and returns what it made.
func In[T any](n *Node, open func() (T, error)) T {
	n.Lab.t.Helper()
	var made T
	Check(n.Lab.t, n.Do(func() (err error) {
		made, err = open()
		return err
	}))
	return made
}

// Sysctl applies settings of the form net.ipv6.conf.all.forwarding=1.
func (n *Node) Sysctl(settings ...string) {
	n.Lab.t.Helper()
	for _, setting := range settings {
		key, value, _ := strings.Cut(setting, "=")
		if !strings.HasPrefix(key, "net.") {
			n.Lab.t.Fatalf("sysctl %s would change the whole machine", key)
		}
		Check(n.Lab.t, n.Do(func() error {
			return os.WriteFile("/proc/sys/"+strings.ReplaceAll(key, ".", "/"), []byte(value), 0)
		}))
	}
}

// Command prepares a program to run in the node, with the node's own /sys.
// To add to its environment, start from cmd.Environ, so that data races are
// still reported to the lab.
func (n *Node) Command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command("ip", slices.Concat([]string{"netns", "exec", n.Namespace, program}, args)...)
	cmd.Env = append(os.Environ(), n.Lab.raceOptions())
	return cmd
}

// Try runs a program in the node, and returns what Output does.
func (n *Node) Try(program string, args ...string) (string, error) {
	return Output(n.Command(program, args...))
}

// Run runs a program that must succeed, and returns its standard output.
func (n *Node) Run(program string, args ...string) string {
	n.Lab.t.Helper()
	out, err := n.Try(program, args...)
	Check(n.Lab.t, err)
	return out
}

// IP runs ip commands, one a line, such as "route add %s via %s". Options such
// as -6 or -j need Run.
func (n *Node) IP(format string, args ...any) string {
	n.Lab.t.Helper()
	return n.batch("ip", fmt.Sprintf(format, args...))
}

// TC runs tc commands, one a line.
func (n *Node) TC(format string, args ...any) string {
	n.Lab.t.Helper()
	return n.batch("tc", fmt.Sprintf(format, args...))
}

func (n *Node) batch(program, lines string) string {
	n.Lab.t.Helper()
	cmd := exec.Command(program, "-n", n.Namespace, "-batch", "-")
	cmd.Stdin = strings.NewReader(lines + "\n")
	out, err := Output(cmd)
	if err != nil {
		n.Lab.t.Fatalf("%vin:\n%.2000s", err, lines)
	}
	return out
}

// Interface gives the index, MAC and MTU of one of the node's interfaces.
func (n *Node) Interface(name string) *net.Interface {
	n.Lab.t.Helper()
	return In(n, func() (*net.Interface, error) { return net.InterfaceByName(name) })
}

// WriteFile writes a file in the node's folder and returns its path.
func (n *Node) WriteFile(name, content string) string {
	n.Lab.t.Helper()
	path := filepath.Join(n.Dir, name)
	Check(n.Lab.t, os.WriteFile(path, []byte(content), 0o644))
	return path
}
