package cli

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

// nrpctl runs a command line of words without blanks.
func nrpctl(t *testing.T, stdin, line string) (status int, stdout, stderr string) {
	var out, errOut strings.Builder
	status = Run(t.Context(), strings.Fields(line), strings.NewReader(stdin), &out, &errOut)
	return status, out.String(), errOut.String()
}

func TestWithoutDaemon(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv(passwordVariable, "")
	const good, bad = "nrps: [{id: 1}]\n", "nrps:\n  - {id: 0}\n  - {id: 2, nmae: \"\\e[2J\"}\n"
	for _, c := range []struct {
		line, stdin string
		status      int
		stdout      string
		stderr      []string
	}{
		{"check -", good, exitOK, "standard input is valid.", nil},
		{"check --json -", good, exitOK, `"nrpd:nrps"`, nil},
		{"check -", bad, exitFailed, "", []string{"standard input:2: ", "\nstandard input:3: ", `did you mean "name"?`}},
		{"check - --json", bad, exitFailed, `"error": "standard input:2: `, nil},
		{"check -", "# nothing\n", exitFailed, "", []string{"standard input: the file is empty"}},
		{"check \x1b[2J", "", exitFailed, "", []string{`open \x1b[2J: no such file`}},
		{"--run-dir . status", "", exitFailed, "", []string{"nrpd is not running"}},
		{"--run-dir . apply -", bad, exitFailed, "", []string{"standard input:2: "}},
		{"--version", "", exitOK, "nrpctl version ", nil},
		{"", "", exitUsage, "", []string{"choose one of: "}},
		{"stauts", "", exitUsage, "", []string{"did you mean status?"}},
		{"show sidz", "", exitUsage, "", []string{"did you mean sids?", "See 'nrpctl show --help'."}},
		{"show nrp gold", "", exitUsage, "", []string{"id: "}},
		{"check", "", exitUsage, "", []string{"See 'nrpctl check --help'."}},
		{"status --colour", "", exitUsage, "", []string{"--colour"}},
		{"status --run-dir . --target localhost", "", exitUsage, "", []string{"run-dir"}},
		{"apply - --run-dir . --ca ca.crt", good, exitUsage, "", []string{"need --target"}},
		{"diff - --target 127.0.0.1:0 --username bot", good, exitUsage, "", []string{"both the file and the password"}},
		{"apply --confirm 60 -", good, exitUsage, "", []string{"needs a unit"}},
		{"apply --confirm=0s -", good, exitUsage, "", []string{"above zero"}},
		{"rollback last", "", exitUsage, "", []string{"not a revision"}},
		{"show --help", "", exitOK, "Examples:", nil},
		{"completion bash", "", exitOK, "__start_nrpctl", nil},
		{"__complete show part", "", exitOK, "partitions", nil},
		{"certs tls pe1.example.net", "", exitOK, "--gnmi-client-ca /", nil},
		{"certs other pe1:9339", "", exitFailed, "", []string{`"pe1:9339" is neither`}},
		{"certs tls", "", exitFailed, "", []string{"exists"}},
		{"user set tls/users bot --password", "short\n", exitFailed, "", []string{"8 to 72"}},
		{"user set tls/users bot --password", "long enough\r\n", exitOK, "bot is read-only and logs in by password", nil},
		{"user set tls/users bot --role read-write", "", exitOK, "bot is read-write and logs in by password", nil},
		{"user set tls/users bot --role boss", "", exitUsage, "", []string{"read-only or read-write"}},
		{"user remove tls/users monitor", "", exitOK, "Removed", nil},
		{"user remove tls/users monitor", "", exitFailed, "", []string{"no user"}},
		{"user list tls/users", "", exitOK, "admin  read-write  certificate\nbot    read-write  password or certificate\n", nil},
	} {
		status, stdout, stderr := nrpctl(t, c.stdin, c.line)
		ok := status == c.status && strings.Contains(stdout, c.stdout) && (stdout == "") == (c.stdout == "") && !strings.Contains(stdout+stderr, "\x1b")
		for _, want := range c.stderr {
			ok = ok && strings.Contains(stderr, want)
		}
		if !ok || strings.Contains(c.line, "--json") && !json.Valid([]byte(stdout)) {
			t.Errorf("nrpctl %s: status %d, want %d\n%s%s", c.line, status, c.status, stdout, stderr)
		}
	}
	if info, err := os.Stat(filepath.Join("tls", "admin.key")); err != nil || info.Mode() != 0o600 {
		t.Errorf("got %v and %v", info, err)
	}
}

func TestInterruptEndsTheWaitForInput(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	idle, w := io.Pipe()
	defer w.Close()
	if status := Run(ctx, []string{"check", "-"}, idle, io.Discard, io.Discard); status != exitFailed {
		t.Errorf("status %d", status)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if cmd.Name() == "completion" { // cobra's own, whose text has them
			return
		}
		if cmd.Short == "" || !strings.Contains(cmd.Example, "nrpctl") {
			t.Errorf("%s lacks a summary or an example", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(Command())
}
