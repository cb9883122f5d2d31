package gnmi

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// TestGNMICLI runs OpenConfig's own client over mutual TLS.
func TestGNMICLI(t *testing.T) {
	s := startSecured(t)
	program, err := exec.Command("go", "tool", "-n", "gnmi_cli").Output()
	lab.Check(t, err)
	cert := func(dir, name string) []string {
		return []string{"-client_crt", filepath.Join(dir, name+".crt"), "-client_key", filepath.Join(dir, name+".key")}
	}
	admin, foreign := cert(s.dir, "admin"), makeCertificates(t)
	const path = `{elem {name: "nrps"} elem {name: "nrp" key {key: "id" value: "1"}} elem {name: "config"} elem {name: "name"}}`
	get := []string{"-get", "-proto", "path " + path}
	set := []string{"-set", "-proto", `update {path ` + path + ` val {string_val: "silver"}}`}
	subscribe := func(mode, more string) []string {
		return []string{"-display_type", "single", "-proto", `subscribe {prefix {target: "pe1"} encoding: PROTO mode: ` + mode + ` subscription {` + more + ` path ` + path + `}}`}
	}
	const value = "pe1/nrps/nrp/1/config/name, silver"
	for _, c := range []struct {
		name        string
		login, args []string
		password    string
		want        string
		times       int // none for a refusal
	}{
		{"Capabilities", admin, []string{"-capabilities"}, "", "JSON_IETF", 1},
		{"Set", admin, set, "", "UPDATE", 1},
		{"Get", cert(s.dir, "monitor"), get, "", "silver", 1},
		{"ONCE", admin, subscribe("ONCE", ""), "", value, 1},
		{"POLL", admin, []string{"-query_type", "polling", "-count", "2", "-polling_interval", "10ms", "-query", "nrps/nrp[id=1]/config/name"}, "", "silver", 2},
		{"STREAM", admin, subscribe("STREAM", "mode: SAMPLE"), "", value, 3},
		{"a password", []string{"-with_user_pass"}, get, "reader's secret", "silver", 1},
		{"no certificate", nil, get, "", "Unauthenticated", 0},
		{"a client of another CA", cert(foreign, "admin"), get, "", "Unauthenticated", 0},
		{"a server of another CA", append(admin, "-ca_crt", filepath.Join(foreign, "ca.crt"), "-timeout", "1s"), get, "", "could not create a gNMI client", 0},
		{"a wrong password", []string{"-with_user_pass"}, get, "a guess", "Unauthenticated", 0},
		{"a read-only user's Set", cert(s.dir, "monitor"), set, "", "PermissionDenied", 0},
	} {
		cmd := exec.CommandContext(s.ctx, strings.TrimSpace(string(program)), "-logtostderr", "-address", s.server.Addr().String(), "-ca_crt", filepath.Join(s.dir, "ca.crt"))
		cmd.Args, cmd.Env = append(append(cmd.Args, c.login...), c.args...), append(os.Environ(), "GNMI_USER=reader", "GNMI_PASS="+c.password)
		enough := func(out string) bool { return strings.Count(out, c.want) >= max(c.times, 1) }
		out, err := runUntil(cmd, func(out string) bool { return c.name == "STREAM" && enough(out) })
		if (err != nil) != (c.times == 0) || !enough(out) {
			t.Errorf("%s: got %v, want %q %d times in\n%s", c.name, err, c.want, c.times, out)
		}
	}
}

// runUntil returns a command's output, and kills it once that is enough.
func runUntil(cmd *exec.Cmd, enough func(string) bool) (out string, err error) {
	pipe, err := cmd.StdoutPipe()
	cmd.Stderr = cmd.Stdout
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return "", err
	}
	for lines := bufio.NewScanner(pipe); lines.Scan(); {
		out += lines.Text() + "\n"
		if enough(out) {
			err = cmd.Process.Kill()
			_ = cmd.Wait() // which tells of the kill
			return out, err
		}
	}
	return out, cmd.Wait()
}
