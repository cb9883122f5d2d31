//go:build kernel

package e2e

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/traffic"
)

// guideStep is a block of commands in docs/getting-started.md.
type guideStep struct {
	// where is a router's name, or "every router".
	where string
	// console is set if the block shows prompts and output.
	console bool
	text    string
}

// guideSteps returns all of the page's fenced blocks. Each must say where it runs.
func (p manualPage) guideSteps(t *testing.T) []guideStep {
	var steps []guideStep
	block := regexp.MustCompile("(?s)\\*\\*On ([\\w ]+):\\*\\*\n\n```(sh|console)\n(.*?)```")
	for _, match := range block.FindAllStringSubmatch(string(p), -1) {
		steps = append(steps, guideStep{where: match[1], console: match[2] == "console", text: match[3]})
	}
	if blocks := strings.Count(string(p), "```") / 2; blocks != len(steps) {
		t.Fatalf("the page has %d blocks, but only %d say where they run", blocks, len(steps))
	}
	return steps
}

// awaitConsole repeats each command of a console block until it succeeds and
// prints what the page shows. On the page, "..." stands for any text.
func (r *guideRouter) awaitConsole(text string) {
	text = strings.ReplaceAll(text, "\\\n", "")
	for _, exchange := range strings.Split("\n"+text, "\n# ")[1:] {
		command, shown, _ := strings.Cut(exchange, "\n")
		pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(shown)), `\.\.\.`, ".*")
		want := regexp.MustCompile("(?s)^" + pattern + "\n$")
		lab.Eventually(r.Lab.TB(), command+" on "+r.Name, func() error {
			out, err := r.shell(command)
			if err == nil && !want.MatchString(out) {
				return fmt.Errorf("it printed:\n%sbut the page shows:\n%s", out, shown)
			}
			return err
		})
	}
}

func TestGettingStarted(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	pe1, p1, pe2 := newGuideRouter(t, l, "pe1"), newGuideRouter(t, l, "p1"), newGuideRouter(t, l, "pe2")
	siteA, siteB := l.Host("a"), l.Host("b")
	l.Link(pe1.End("eth1"), p1.End("eth1"))
	l.Link(p1.End("eth2"), pe2.End("eth1"))
	l.Link(pe1.End("eth2", "203.0.113.1/24", "2001:db8:a::1/64"), siteA.End("eth0", "203.0.113.2/24", "2001:db8:a::2/64"))
	l.Link(pe2.End("eth2", "198.51.100.1/24", "2001:db8:b::1/64"), siteB.End("eth0", "198.51.100.2/24", "2001:db8:b::2/64"))
	siteA.IP("route add default via 203.0.113.1\nroute add default via 2001:db8:a::1")
	siteB.IP("route add default via 198.51.100.1\nroute add default via 2001:db8:b::1")
	routers := map[string][]*guideRouter{"pe1": {pe1}, "p1": {p1}, "pe2": {pe2}, "every router": {pe1, p1, pe2}}

	for _, step := range readManual(t, "getting-started.md").guideSteps(t) {
		if routers[step.where] == nil {
			t.Fatalf("the page names an unknown router, %q", step.where)
		}
		for _, r := range routers[step.where] {
			if step.console {
				r.awaitConsole(step.text)
				continue
			}
			out, err := r.shell(step.text)
			lab.Check(t, err)
			if strings.HasPrefix(out, "-----BEGIN CERTIFICATE-----") {
				// The page tells the reader to paste this output into a file on pe1.
				_, err := pe1.shell(fmt.Sprintf("cat >/etc/nrpd/%s.crt <<END\n%sEND", r.Name, out))
				lab.Check(t, err)
			}
		}
	}

	// The IGP does not know the sites, so only the line can carry these.
	for _, address := range []string{"198.51.100.2", "2001:db8:b::2"} {
		traffic.Await(traffic.Flow{From: siteA, To: siteB, Destination: netip.MustParseAddr(address)})
	}
	for _, address := range []string{"203.0.113.2", "2001:db8:a::2"} {
		traffic.Await(traffic.Flow{From: siteB, To: siteA, Destination: netip.MustParseAddr(address)})
	}
}
