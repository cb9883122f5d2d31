// Package sidecar runs the real nrpd and nrpctl in the nodes of a lab.
package sidecar

import (
	"cmp"
	"os/exec"
	"path/filepath"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// Options say how to run nrpd.
type Options struct {
	// Config is the text of the configuration file.
	Config string
	// FRR is nil to run without.
	FRR *lab.FRR
	// Args are more flags for nrpd.
	Args []string
}

// Daemon is a node's nrpd. Stop, Kill, Signal, Log and PID are those of its
// latest process.
type Daemon struct {
	*lab.Process

	Node                         *lab.Node
	ConfigFile, RunDir, StateDir string
	// Args are all of nrpd's flags, used at the next Start.
	Args []string
}

// New writes nrpd's configuration file, and does not start it.
func New(n *lab.Node, options Options) *Daemon {
	n.Lab.TB().Helper()
	d := &Daemon{
		Node:       n,
		ConfigFile: n.WriteFile("nrpd.yaml", cmp.Or(options.Config, "{}\n")),
		RunDir:     filepath.Join(n.Dir, "run"),
		StateDir:   filepath.Join(n.Dir, "state"),
	}
	frrDir := "none"
	if options.FRR != nil {
		frrDir = options.FRR.Dir
	}
	d.Args = append([]string{
		"--config", d.ConfigFile, "--run-dir", d.RunDir, "--state-dir", d.StateDir, "--frr-dir", frrDir,
	}, options.Args...)
	return d
}

// Start runs nrpd in a node, and returns once it answers.
func Start(n *lab.Node, options Options) *Daemon {
	n.Lab.TB().Helper()
	d := New(n, options)
	d.Start()
	return d
}

// Start starts nrpd with whatever state it left, and waits until it answers.
func (d *Daemon) Start() {
	t := d.Node.Lab.TB()
	t.Helper()
	d.Process = d.Node.Start(Program(t, "nrpd"), d.Args...)
	d.Await("nrpd of "+d.Node.Name+" to answer", func() error { return lab.Listening(d.Socket()) })
}

// Restart stops nrpd, which must exit cleanly, and starts it again.
func (d *Daemon) Restart() {
	t := d.Node.Lab.TB()
	t.Helper()
	lab.Check(t, d.Stop())
	d.Start()
}

// Socket is the path of the gNMI socket.
func (d *Daemon) Socket() string { return filepath.Join(d.RunDir, "gnmi.sock") }

// Command prepares nrpctl to run in the node and talk to this daemon.
func (d *Daemon) Command(args ...string) *exec.Cmd {
	return d.Node.Command(Program(d.Node.Lab.TB(), "nrpctl"), append([]string{"--run-dir", d.RunDir}, args...)...)
}

// TryCtl runs nrpctl, and returns what lab.Output does.
func (d *Daemon) TryCtl(args ...string) (string, error) { return lab.Output(d.Command(args...)) }

// Ctl runs nrpctl, which must succeed, and returns its standard output.
func (d *Daemon) Ctl(args ...string) string {
	t := d.Node.Lab.TB()
	t.Helper()
	out, err := d.TryCtl(args...)
	lab.Check(t, err)
	return out
}

// Apply replaces the configuration over gNMI, with `nrpctl apply`.
func (d *Daemon) Apply(config string) {
	d.Node.Lab.TB().Helper()
	d.Ctl("apply", d.Node.WriteFile("applied.yaml", config))
}
