//go:build kernel

package e2e

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/sidecar"
)

func TestLinkCostsComeFromFRRUnlessConfigured(t *testing.T) {
	t.Parallel()
	l := lab.New(t)
	r := l.Router("r")
	l.Link(r.End("east"), l.Host("h").End("eth0"))
	frr := r.StartFRR("router isis 1\n net 49.0001.0000.0000.0001.00\ninterface east\n ipv6 router isis 1\n isis metric 100", "isisd")
	d := sidecar.Start(r, sidecar.Options{FRR: frr})
	shows := func(leaves ...string) error {
		shown := d.Ctl("show", "links", "--json")
		for _, leaf := range leaves {
			if !regexp.MustCompile(`(?s)"state".*` + leaf + `\b`).MatchString(shown) {
				return fmt.Errorf("no %s in %s", leaf, shown)
			}
		}
		return nil
	}

	d.Apply("links: [{name: east, capacity: 10M}]\n")
	lab.Eventually(t, "the IS-IS metric", func() error { return shows(`"metric": 100`) })
	frr.Configure("interface east\n link-params\n enable\n metric 77\n delay 1500")
	lab.Eventually(t, "the link's parameters", func() error { return shows(`"metric": 77`, `"delay": 1500`) })

	// From here on, nrpd has only the last values, and a commit must show its effect at once.
	frr.Stop()
	d.Apply("links: [{name: east, capacity: 20M}]\n")
	lab.Check(t, shows(`"metric": 77`, `"delay": 1500`))
	d.Apply("links: [{name: east, capacity: 20M, metric: 5, srlgs: [9]}]\n")
	lab.Check(t, shows(`"metric": 5`, `"delay": 1500`, `"srlgs": \[\s*9`))
	d.Apply("links: [{name: east, capacity: 20M, delay: 6}]\n")
	lab.Check(t, shows(`"metric": 77`, `"delay": 6`))
	d.Apply("links: []\n")
	if shows(`metric`) == nil || shows(`east`) == nil {
		t.Errorf("a deleted link is shown: %s", d.Ctl("show", "links", "--json"))
	}
}
