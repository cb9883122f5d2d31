//go:build kernel

package e2e

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/nrpd/nrpd/internal/ctl/client"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

const md5Key = "correct-horse"

func withNeighbor(config string) string {
	config = strings.Replace(config, "system: {", "system: {router-id: 192.0.2.1, ", 1)
	return config + `bgp: {asn: 65001, neighbors: [{address: "2001:db8:2::2", asn: 65001, password: ` + md5Key + "}]}\n"
}

func TestExportThenApplyChangesNothingAndShowsNoSecret(t *testing.T) {
	c := newCommitLab(t)
	c.Start()
	secret := c.Node.WriteFile("secret.yaml", withNeighbor(generation(2)))
	var shown string
	diff, _ := c.TryCtl("diff", secret) // differences make it fail, as they do diff(1)
	c.Ctl("apply", secret)
	c.underTraffic(func() {
		for _, export := range []string{c.Ctl("export"), c.Ctl("export", "--json")} {
			got := c.Ctl("apply", c.Node.WriteFile("export", export))
			if !strings.HasPrefix(got, "No changes; revision 2") {
				t.Errorf("applying the export says %q:\n%s", got, export)
			}
			shown += export
		}
	})
	// Had the export replaced the key, this would be a change.
	got := c.Ctl("apply", secret)
	if !strings.HasPrefix(got, "No changes") {
		t.Errorf("the key did not survive: %q", got)
	}
	shown += diff + c.Ctl("history") + c.Ctl("history", "--json") + string(wholeTree(t, c.Daemon)) + c.Log()
	if strings.Contains(shown, md5Key) || !strings.Contains(diff, "(hidden)") {
		t.Errorf("the key shows, or the diff leaves it out:\n%s", shown)
	}
}

// wholeTree returns the daemon's answer to a Get of the root in JSON_IETF.
func wholeTree(t *testing.T, d *sidecar.Daemon) []byte {
	resp, err := dialDaemon(t, d).GNMI.Get(t.Context(), &gpb.GetRequest{Path: []*gpb.Path{{}}, Encoding: gpb.Encoding_JSON_IETF})
	lab.Check(t, err)
	return resp.GetNotification()[0].GetUpdate()[0].GetVal().GetJsonIetfVal()
}

func TestYanglintAcceptsWhatGetReturns(t *testing.T) {
	c := newCommitLab(t)
	c.Start()
	c.Ctl("apply", "--confirm", c.Node.WriteFile("all.yaml", withNeighbor(generation(2))+"lsp-ping: {enabled: true}\n"))
	c.wantKernel(2)
	answer := string(wholeTree(t, c.Daemon))
	for _, part := range []string{`"pending-commit"`, `"backlog-pkts"`, `"in-octets":"`, `"nrpd:bgp"`} {
		if !strings.Contains(answer, part) {
			t.Errorf("the answer has no %s", part)
		}
	}
	const modules = "../../../yang/modules"
	_, err := lab.Output(exec.Command("yanglint", "-p", modules, "-t", "data", modules+"/nrpd.yang", c.Node.WriteFile("get.json", answer)))
	lab.Check(t, err)
}

func TestRefusalsOfTheKernelNameThePath(t *testing.T) {
	c := newCommitLab(t)
	c.Node.TC("qdisc add dev in root handle 7: htb")
	c.Start()
	conn := dialDaemon(t, c.Daemon)
	c.underTraffic(func() {
		for _, bad := range [][3]string{
			{"links:\n", "links:\n  - {name: in, partitions: [{nrp: 1, bandwidth: 1M}]}\n", "/links/link[name=in]"},
			{"    capacity: 1G\n    partitions: [{nrp: 1, bandwidth: 100M}", "    partitions: [{nrp: 1, bandwidth: 11G}", "/links/link[name=out]"},
		} {
			_, err := conn.Set(t.Context(), replaceWith(t, strings.Replace(generation(2), bad[0], bad[1], 1)))
			wantFailure(t, err, bad[2])
			c.wantGeneration(1)
		}
		// The model sees only the new SID, so it is the plane that must know the old one's address.
		twin := mustParse(t, strings.Replace(generation(1), "name: a1,", "name: twin,", 1))
		_, err := conn.Set(t.Context(), client.Change{Update: []client.Put{{Node: twin}}})
		wantFailure(t, err, "/srv6/sids/sid[name=twin]", `"a1"`)
		c.Restart()
		c.wantGeneration(1)
	})
}

func TestSystemdIsToldAndSIGHUPReloads(t *testing.T) {
	c := newCommitLab(t)
	socket := filepath.Join(c.Node.Dir, "notify")
	systemd, err := net.ListenPacket("unixgram", socket)
	lab.Check(t, err)
	defer systemd.Close()
	await := func(prefix string) string {
		t.Helper()
		lab.Check(t, systemd.SetDeadline(time.Now().Add(lab.Patience)))
		for message := make([]byte, 1024); ; {
			n, _, err := systemd.ReadFrom(message)
			lab.Check(t, err)
			if text := string(message[:n]); strings.HasPrefix(text, prefix) {
				return text
			}
		}
	}
	nrpd := c.Node.Command(sidecar.Program(t, "nrpd"), c.Args...)
	nrpd.Env = append(nrpd.Environ(), "NOTIFY_SOCKET="+socket, "WATCHDOG_USEC=400000")
	c.Process = c.Node.StartCommand("nrpd", nrpd)
	await("READY=1")
	c.wantGeneration(1)
	await("WATCHDOG=1")
	await("WATCHDOG=1")

	reload := func(config string) (ready string) {
		lab.Check(t, os.WriteFile(c.ConfigFile, []byte(config), 0o600))
		c.Signal(syscall.SIGHUP)
		await("RELOADING=1\nMONOTONIC_USEC=")
		return await("READY=1")
	}
	reload(generation(2))
	c.wantGeneration(2)
	ready := reload("")
	if !strings.Contains(ready, "not in force") {
		t.Errorf("after an empty file, systemd hears %q", ready)
	}
	c.wantGeneration(2)

	c.Signal(syscall.SIGTERM)
	await("STOPPING=1")
	lab.Check(t, c.Wait())
	c.wantKernel(2)
	c.Node.Run(sidecar.Program(t, "nrpd"), "cleanup")
	awaitKernel(t, c.Node)
}
