package lab

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// Process is a program running in the background. It ends with its lab.
type Process struct {
	t       TB
	cmd     *exec.Cmd
	logFile string
	verbose bool // A failed test shows its log only if the process has ended.
	done    chan struct{}
	err     error // set before done is closed
}

// Start runs a program in the node, in the background.
func (n *Node) Start(program string, args ...string) *Process {
	n.Lab.t.Helper()
	return n.StartCommand(filepath.Base(program), n.Command(program, args...))
}

// StartCommand starts what Command prepared. Its output is added to name.log in
// the node's folder, whose end is shown if the test fails.
func (n *Node) StartCommand(name string, cmd *exec.Cmd) *Process {
	l := n.Lab
	l.t.Helper()
	p := &Process{t: l.t, cmd: cmd, logFile: filepath.Join(n.Dir, name+".log"), done: make(chan struct{})}
	log, err := os.OpenFile(p.logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	Check(l.t, err)
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	// A separate process group does not get Ctrl-C, and lets Kill reach the children.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	Check(l.t, cmd.Start())
	go func() {
		p.err = cmd.Wait()
		close(p.done)
	}()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.processes = append(l.processes, p)
	return p
}

// PID is the process's ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Running reports whether the process is still running.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// Log is all that processes of this name have printed in the node.
func (p *Process) Log() string {
	text, err := os.ReadFile(p.logFile)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.cmd.Process.Signal(signal) }

// Wait waits for the process to end, and returns what exec.Cmd.Wait did.
func (p *Process) Wait() error {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(Patience):
		p.t.Fatalf("%s is still running after %s", p.cmd, Patience)
	}
	return p.err
}

// Stop sends SIGTERM and waits as Wait does.
func (p *Process) Stop() error {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Kill ends the process and its children with SIGKILL, and waits for it. It
// may be called from any goroutine.
func (p *Process) Kill() {
	if p.Running() {
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL)
	}
	<-p.done
}

// Await waits as Eventually does, but fails at once if the process ends.
func (p *Process) Await(what string, condition func() error) {
	p.t.Helper()
	Eventually(p.t, what, func() error {
		p.t.Helper()
		if !p.Running() {
			p.t.Fatalf("waiting for %s: the process ended (%v)", what, p.err)
		}
		return condition()
	})
}
