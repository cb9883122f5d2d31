//go:build kernel

package e2e

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang/tree"
)

// The sections of the chain's head. Each of their lines shows in the kernel.
const (
	headLinks = `links:
  - name: east
    capacity: 1G
    partitions:
      - nrp: 1
        bandwidth: 100000000
      - nrp: 12
        bandwidth: 10000000
        max-bandwidth: 20000000
  - name: west
`
	headSIDs = `srv6:
  prefix: fc00:0:1::/48
  source-address: fc00:0:1::1
  sids:
    - {name: line, address: "fc00:0:1:1::", nrp: 1, adjacencies: [{interface: east, next-hop: "2001:db8:2::2"}]}
    - name: allocated
      adjacencies:
        - {interface: east, next-hop: "2001:db8:2::2"}
      nrp: 12
      flavors:
        - psp
        - usd
`
	headPolicies = `policies:
  - color: 1
    endpoint: fc00:0:3::1
    steer:
      - 2001:db8:4::2/128
      - 2001:db8:99::/64
    candidate-paths:
      - discriminator: 1
        segment-lists:
          - id: 1
            segments:
              - "fc00:0:1:1::"
              - "MID"
              - "fc00:0:3:1::"
`
)

// startHeadFromFile returns the chain, and its head's file in three orders.
func startHeadFromFile(t *testing.T) (c *chain, files []string) {
	c = newChain(t)
	c.frr.Start()
	c.startMid("fast-path: true")
	const nrps = "nrps: [{id: 1}, {id: 12}]\n"
	policies := strings.Replace(headPolicies, "MID", c.mid.AwaitSID("line", true).Address.String(), 1)
	files = []string{nrps + headLinks + headSIDs + policies, nrps + policies + headLinks + headSIDs, nrps + headSIDs + policies + headLinks}
	c.head.Node.WriteFile("nrpd.yaml", files[0])
	c.head.Start()
	c.head.AwaitSID("allocated", true)
	traffic.Await(c.flow())
	return c, files
}

func TestCutOffFileLeavesForwardingAlone(t *testing.T) {
	c, files := startHeadFromFile(t)
	node := c.head.Node
	whole := files[0]
	cut := whole[:strings.LastIndex(whole, `- "fc00:0:3:1::"`)-2]
	exported := c.head.Ctl("export")
	c.losesNothing(func(*traffic.Stream) {
		_, err := c.head.TryCtl("apply", node.WriteFile("nrpd.yaml", cut))
		wantFailure(t, err, "ends in the middle of a line", "would delete from", "--force")
		c.head.Signal(syscall.SIGHUP)
		awaitShown(c.head, "status", "config-file-cut-off")
		c.head.Restart()
		awaitShown(c.head, "status", "config-file-cut-off")

		lab.Check(t, c.head.Stop())
		lab.Check(t, os.Remove(filepath.Join(c.head.StateDir, "nrpd.db")))
		checkEveryCutAgainstKernel(t, node, files)
		for range 2 { // a refusal must store nothing for the next start
			refused := node.Start(sidecar.Program(t, "nrpd"), c.head.Args...)
			if err := refused.Wait(); err == nil || !strings.Contains(refused.Log(), "it lacks a segment list of the policy of color 1") {
				t.Fatalf("with no store, nrpd ends with %v: %s", err, refused.Log())
			}
		}

		node.WriteFile("nrpd.yaml", strings.TrimSpace(whole))
		c.head.Start()
	})
	if diff := cmp.Diff(exported, c.head.Ctl("export")); diff != "" {
		t.Errorf("a whole file with no final line break gives\n%s", diff)
	}
}

func checkEveryCutAgainstKernel(t *testing.T, node *lab.Node, files []string) {
	lab.Check(t, node.Do(func() error {
		plane, err := srv6.Open(srv6.Options{Log: slog.New(slog.DiscardHandler)})
		if err != nil {
			return err
		}
		whole, _ := model.ParseFile("f", []byte(files[0]))
		for _, file := range files {
			for end := range len(file) + 1 {
				cut, err := model.ParseFile("f", []byte(file[:end]))
				if err != nil {
					continue
				}
				if err := plane.CheckKeeps(mapping.Forwarding(cut)); (err == nil) != tree.Equal(cut, whole) {
					t.Errorf("a file that ends in %q gives %v", file[max(0, end-60):end], err)
				}
			}
		}
		return plane.Close()
	}))
}

func TestCutOffSettingLeavesForwardingAlone(t *testing.T) {
	c, _ := startHeadFromFile(t)
	const midFile = `nrps: [{id: 1}]
links: [{name: west}, {name: east, capacity: 1G, partitions: [{nrp: 1, bandwidth: 100M}]}]
srv6:
  sids: [{name: line, nrp: 1, adjacencies: [{interface: east, next-hop: "2001:db8:3::2"}]}]
  locator: slices`
	const source = "  source-address: fc00:0:1::1"
	headFile := "nrps: [{id: 1}, {id: 12}]\n" + headLinks +
		strings.Replace(headPolicies, "MID", c.mid.AwaitSID("line", true).Address.String(), 1) +
		strings.Replace(headSIDs, source+"\n", "", 1)
	c.head.Node.IP("addr replace fc00:0:1::1/128 dev lo")
	for _, test := range []struct {
		daemon  *sidecar.Daemon
		whole   string
		refused map[string]string
	}{
		{c.mid, midFile, map[string]string{strings.TrimSuffix(midFile, "es"): "its locator cannot be confirmed"}},
		{c.head, headFile + source, map[string]string{
			headFile + "  ":                        "it lacks the source address",
			headFile + "  source-address: fc00::1": "is not an address of this node",
		}},
	} {
		d := test.daemon
		lab.Check(t, d.Stop())
		lab.Check(t, os.Remove(filepath.Join(d.StateDir, "nrpd.db")))
		for file, want := range test.refused {
			d.Node.WriteFile("nrpd.yaml", file)
			refused := d.Node.Start(sidecar.Program(t, "nrpd"), d.Args...)
			if err := refused.Wait(); err == nil || !strings.Contains(refused.Log(), want) {
				t.Fatalf("with no store, nrpd ends with %v: %s", err, refused.Log())
			}
		}
		d.Node.WriteFile("nrpd.yaml", test.whole)
		d.Start()
		d.AwaitSID("line", true)
	}
	traffic.Await(c.flow())
}
