//go:build kernel

package e2e

import (
	"context"
	"io"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

const operatorConfig = `nrps:
  - {id: 1, name: gold}
links:
  - name: out
    capacity: 10G
    partitions:
      - {nrp: 1, bandwidth: 1G}
srv6:
  prefix: "fc00:0:1::/48"
  sids:
    - {name: here, address: "fc00:0:1:a::", nrp: 1, adjacencies: [{interface: out, next-hop: "2001:db8::2"}]}
`

func operatorRouter(t *testing.T) *lab.Node {
	l := lab.New(t)
	r := l.Router("r")
	l.Link(r.End("out", "2001:db8::1/64"), l.Host("h").End("eth0", "2001:db8::2/64"))
	return r
}

// wantOutput checks a command's exit status, and that its output matches each pattern.
func wantOutput(t *testing.T, cmd *exec.Cmd, status int, patterns ...string) {
	t.Helper()
	out, _ := cmd.CombinedOutput() // the status tells
	ok := cmd.ProcessState.ExitCode() == status
	for _, pattern := range patterns {
		ok = ok && regexp.MustCompile("(?m)"+pattern).Match(out)
	}
	if !ok {
		t.Errorf("%s: got status %d, want %d and %q in\n%s", cmd.Args[1:], cmd.ProcessState.ExitCode(), status, patterns, out)
	}
}

func TestOperatorsSession(t *testing.T) {
	r := operatorRouter(t)
	d := sidecar.Start(r, sidecar.Options{Config: operatorConfig})
	d.AwaitHealthy()
	ctl := func(line string, status int, patterns ...string) {
		t.Helper()
		wantOutput(t, d.Command(strings.Fields(line)...), status, patterns...)
	}
	ctl("status --exit-code", 0, `^SIDs +1 of 1 installed`, `^FRR +not used`, `seg6local`, `since 2\d+-`, `^No troubles`)
	ctl("show sid here", 0, `^here +fc00:0:1:a:: +1 +- +2001:db8::2%out +(ebpf|seg6local) +0 +0 B +0 +installed$`)
	ctl("show sid there", 1, `there is no sid with name there`)
	ctl("show links", 0, `^out +yes +\d+ B +10G +1G +8?\d[.\d]*G +installed$`)
	ctl("show partitions out", 0, `^out +1 +1G +1G +0 +0 B +0 +0 B +installed$`, `^out +best-effort`)
	ctl("show nrps --json", 0, `"name": "gold"`)
	ctl("__complete show sid h", 0, `^here$`)

	faster := r.WriteFile("faster.yaml", strings.Replace(operatorConfig, "1G}", "1500 Mbit/s}", 1))
	ctl("diff --exit-code "+faster, 1, `\A~ /links/link\[name=out\]/partitions/partition\[nrp=1\]/config/bandwidth: 1G -> 1.5G\n\z`)
	ctl("diff --json "+faster, 0, `"before": 1000000000`, `"after": 1500000000`)
	ctl("confirm", 1, `no change waits`)
	ctl("apply --confirm 1h "+faster, 0, `Revision 2 .* within 1h`)
	ctl("status", 0, `revision 2, by root@local; rolls back at`)
	ctl("apply "+d.ConfigFile, 1, `^nrpctl: [^=]*confirm`)
	ctl("rollback", 0, `Revision 3`)
	ctl("diff --exit-code "+d.ConfigFile, 0, `No changes`)
	ctl("apply --confirm --comment faster "+faster, 0, `Revision 4 .* within 10m`)
	ctl("confirm", 0, `Revision 4, by root@local, is confirmed`)
	ctl("apply --json "+faster, 0, `"revision": 4`, `"changed": false`)
	ctl("history", 0, `COMMENT\n +4 .* root@local +apply +change /links.*bandwidth +faster\n +3 `)
	ctl("rollback 99", 1, `99`)
	ctl("rollback 1", 0, `Revision 5`)
	ctl("rollback", 0, `Revision 6`)
	ctl("export", 0, `bandwidth: 1.5G`)
	if classes := r.TC("class show dev out"); !strings.Contains(classes, "rate 1500Mbit") {
		t.Errorf("the kernel has\n%s", classes)
	}

	beforeLinks, _, _ := strings.Cut(operatorConfig, "links")
	cut := r.WriteFile("cut.yaml", beforeLinks)
	ctl("apply "+cut, 1, `may be cut off`, `--force --keep-lines`)
	ctl("apply --force "+cut, 0, `Revision 7`)
	ctl("show sids --json", 0, `\A\[\]\n\z`)
	ctl("apply "+r.WriteFile("absent.yaml", strings.ReplaceAll(operatorConfig, "out", "absent")), 0)
	ctl("status --exit-code", 1, `^SIDs +0 of 1`, `^error \(links-not-installed\): .*absent.*\n  To do: \w`)
	ctl("status --json", 0, `"code": "sids-not-installed"`)
}

func TestRemoteAccess(t *testing.T) {
	r := operatorRouter(t)
	dir := t.TempDir()
	file := func(name string) string { return filepath.Join(dir, name) }
	nrpctl := func(line string) *exec.Cmd {
		return r.Command(sidecar.Program(t, "nrpctl"), strings.Fields(line)...)
	}
	advice := strings.Split(r.Run(sidecar.Program(t, "nrpctl"), "certs", dir, "2001:db8::1"), "\n")
	d := sidecar.Start(r, sidecar.Options{Config: operatorConfig, Args: append(strings.Fields(advice[1]), "--metrics-listen", "[::1]:9900")})
	wantOutput(t, nrpctl(strings.TrimPrefix(advice[3], "  nrpctl")), 0, `revision 1`)

	set := nrpctl("user set --password " + file("users") + " bot")
	set.Stdin = strings.NewReader("open sesame\n")
	wantOutput(t, set, 0)
	target := "--target localhost --ca " + file("ca.crt")
	as := func(user string) string {
		return target + " --cert " + file(user+".crt") + " --key " + file(user+".key")
	}
	with := func(password, line string) *exec.Cmd {
		cmd := nrpctl(target + " --username bot " + line)
		cmd.Env = append(cmd.Environ(), "NRPCTL_PASSWORD="+password)
		return cmd
	}
	const ping = " ping ldp 192.0.2.4/32"
	wantOutput(t, with("open sesame", "show nrps"), 0, `gold`)
	wantOutput(t, with("open sesame", ping), 1, `"bot" is read-only`)
	wantOutput(t, with("open barley", "show nrps"), 1, `^nrpctl: wrong user name or password$`)
	wantOutput(t, nrpctl(target+" status"), 1, `give a client certificate`)
	wantOutput(t, nrpctl("--target localhost status"), 1, `unknown authority`)
	wantOutput(t, nrpctl("--target 2001:db8::1 --insecure status"), 1, `only on a loopback`)
	wantOutput(t, nrpctl(as("monitor")+" rollback"), 1, `"monitor" is read-only`)
	wantOutput(t, nrpctl(as("monitor")+ping), 1, `"monitor" is read-only`)
	wantOutput(t, nrpctl(as("admin")+" rollback"), 0, `Revision 2`)
	if log := d.Log(); !regexp.MustCompile(`msg=set user=admin@(127.0.0.1|::1) `).MatchString(log) {
		t.Errorf("no audit line in\n%s", log)
	}

	d.Apply(operatorConfig)
	web := &http.Client{Transport: &http.Transport{DialContext: func(_ context.Context, network, address string) (conn net.Conn, err error) {
		err = r.Do(func() (err error) { conn, err = net.Dial(network, address); return err })
		return conn, err
	}}}
	resp, err := web.Get("http://[::1]:9900/metrics")
	lab.Check(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	lab.Check(t, err)
	if !strings.Contains(string(body), `nrpd_link_partition_backlog_pkts{link="out",nrp="1"} 0`) {
		t.Errorf("metrics:\n%s", body)
	}
}
