//go:build kernel

package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

// awaitOutput waits for a command to print what the page says that it does.
func (p manualPage) awaitOutput(d *sidecar.Daemon, command string) {
	_, rest, _ := strings.Cut(string(p), "# nrpctl "+command+"\n")
	output, _, _ := strings.Cut(rest, "\n\n")
	output = regexp.MustCompile(` +`).ReplaceAllString(strings.TrimSpace(output), " ")
	awaitShown(d, command, "^ ?"+strings.ReplaceAll(regexp.QuoteMeta(output), "\n ", "\n ?")+"\n$")
}

func TestManualsHeadendAndCollector(t *testing.T) {
	p := newPolicyLab(t)
	policies := readManual(t, "policies.md")
	bgp := readManual(t, "bgp-ls.md")
	collector := sidecar.Start(p.controller, sidecar.Options{Config: bgp.example(1)})
	p.daemon = sidecar.Start(p.head, sidecar.Options{Config: policies.example(0) + bgp.example(0)})
	traffic.Await(p.flow())
	awaitShown(p.daemon, "show policies", `gold \S+ main 1 [1-9]`)
	awaitShown(p.daemon, "show bgp", `192.0.2.100 65001 established`)
	bgp.awaitOutput(collector, "show collector")
	awaitShown(collector, "show collector 192.0.2.1 --json", `"nrp": 1`)
	awaitShown(p.daemon, "show policy 7 --json", `"name": "gold"`)

	p.head.IP("link set north down")
	policies.awaitOutput(p.daemon, "show paths")
	traffic.Await(p.flow())
}

func TestManualsController(t *testing.T) {
	p := newPolicyLab(t)
	controller := p.startController()
	controller.Announce(sentPolicy("sent", 200, 1, north1))
	headend, _, _ := strings.Cut(readManual(t, "policies.md").example(0), "policies:")
	p.daemon = sidecar.Start(p.head, sidecar.Options{Config: headend + readManual(t, "bgp-ls.md").example(2)})
	controller.Await("sent active [1]")
	traffic.Await(p.flow())
	awaitShown(p.daemon, "show policies", ` sent 1 [1-9]`)
}

func TestManualsPathdBindings(t *testing.T) {
	t.Parallel()
	p := newPathdLab(t)
	p.daemon.Ctl("apply", "--force", p.daemon.Node.WriteFile("manual.yaml", readManual(t, "policies.md").example(1)))
	p.frr.Configure(pathdPolicy)
	awaitShown(p.daemon, "show paths", `main pathd 200 1 .*\n.* spare pathd 100 2 `)
}

func TestConformancePageNamesRealTests(t *testing.T) {
	for row := range strings.Lines(string(readManual(t, "conformance.md"))) {
		folder := ""
		for _, quoted := range regexp.MustCompile("`([\\w/]+)`").FindAllStringSubmatch(row, -1) {
			name := quoted[1]
			if !strings.HasPrefix(name, "Test") {
				folder = name
			} else if strings.HasPrefix(row, "|") && !hasTest(t, folder, name) {
				t.Errorf("%s has no %s", folder, name)
			}
		}
	}
}

func hasTest(t *testing.T, folder, name string) bool {
	files, err := filepath.Glob("../../../" + folder + "/*_test.go")
	lab.Check(t, err)
	return slices.ContainsFunc(files, func(file string) bool {
		text, err := os.ReadFile(file)
		lab.Check(t, err)
		return strings.Contains(string(text), "\nfunc "+name+"(")
	})
}
