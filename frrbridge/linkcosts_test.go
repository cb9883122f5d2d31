package frrbridge

import (
	"errors"
	"maps"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// What the daemons print, cut down to what matters. TestLinkCostsOfRealDaemons uses the daemons themselves.
const (
	zebraInterface = `{"east":{"metric":0,"trafficEngineeringLinkParameters":{"teMetric":4294967295,"linkDelayAverage":1500}}}`
	ospf6Costs     = `{"east":{"attachedToArea":true,"cost":7},"lo":{"ospf6Enabled":false}}`
	isisInterfaces = `Area 1:
  Interface: east, State: Up, Active, Circuit Id: 0x0
    Level-1 Information:
      Metric: 10, Active neighbors: 0
    Level-2 Information:
      Metric: 100, Active neighbors: 1
  Interface: west, State: Up, Passive, Circuit Id: 0x0
    Level-1 Information:
      Metric: 0
`
)

func TestParseLinkCosts(t *testing.T) {
	if got, err := parseLinkParams([]byte(zebraInterface), "east"); got != (LinkCost{maxLinkCost, 1500 * time.Microsecond}) {
		t.Errorf("zebra: %v, %v", got, err)
	}
	if got := parseISISMetrics([]byte(isisInterfaces)); !maps.Equal(got, map[string]uint32{"east": 100, "west": 1}) {
		t.Errorf("IS-IS: %v", got)
	}
	if got, err := parseOSPF6Costs([]byte(ospf6Costs)); !maps.Equal(got, map[string]uint32{"east": 7, "lo": 0}) {
		t.Errorf("OSPFv3: %v, %v", got, err)
	}
}

func checkLinkCosts(t rapid.TB, output string) {
	params, _ := parseLinkParams([]byte(output), "east")
	ospf, _ := parseOSPF6Costs([]byte(output))
	if max(params.Metric, uint32(params.Delay.Microseconds()), ospf["east"], parseISISMetrics([]byte(output))["east"]) > maxLinkCost {
		t.Fatalf("a cost of %q is out of range", output)
	}
}

func TestParseLinkCostsSurvivesEdits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		o := rapid.SampledFrom([]string{zebraInterface, ospf6Costs, isisInterfaces}).Draw(t, "output")
		from := rapid.IntRange(0, len(o)).Draw(t, "from")
		checkLinkCosts(t, o[:from]+rapid.StringMatching(`-?\d{0,12}`).Draw(t, "digits")+o[rapid.IntRange(from, len(o)).Draw(t, "to"):])
	})
}

func FuzzParseLinkCosts(f *testing.F) {
	f.Add(zebraInterface)
	f.Add(ospf6Costs)
	f.Add(isisInterfaces)
	f.Fuzz(func(t *testing.T, output string) { checkLinkCosts(t, output) })
}

func TestLinkCostsWithoutZebra(t *testing.T) {
	if costs, err := New(Options{Dir: t.TempDir()}).LinkCosts(t.Context(), []string{"east"}); !errors.Is(err, ErrUnavailable) {
		t.Errorf("%v, %v", costs, err)
	}
}

// Only a mock listens, so no daemon gets the command if the guard fails.
func TestTheCommandThatAbortsISISIsNotSent(t *testing.T) {
	m := newMockZebra(t, banner844, nil)
	b := New(Options{Dir: m.dir})
	for _, command := range []string{
		"show isis mpls-te database json", "sh isi m d j", "do show  isis vrf all mpls-te database edge detail json",
		"SHOW ISIS MPLS-TE DATA JS", "show isis mpls database vertex r1 json|include x",
	} {
		if _, err := b.vty(t.Context(), "zebra", command); err == nil || !strings.Contains(err.Error(), "can abort isisd") {
			t.Errorf("%q: %v", command, err)
		}
	}
	if commands, _ := m.seen(); len(commands) > 0 {
		t.Errorf("sent %q", commands)
	}
	for _, command := range []string{"show isis database detail json", "show isis mpls-te database", "show interface m json"} {
		if _, err := b.vty(t.Context(), "zebra", command); err != nil {
			t.Errorf("%q: %v", command, err)
		}
	}
}
