package gnmi

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// demandForSIDs wants the named SIDs. The name "*" stands for all of them.
func demandForSIDs(names ...string) demand {
	d := newDemand()
	for _, name := range names {
		p := pattern(typed.Path.SRv6().SIDs().Entry(name).Tree())
		if name == anyOne {
			p[len(p)-1].Keys = []tree.Value{{}}
		}
		d.add(yang.Schema(), p, filter{classes: classify(yang.Schema()), want: classAll})
	}
	return d
}

func TestDemandNamesEntriesUntilAllAreWanted(t *testing.T) {
	list := typed.Path.SRv6().SIDs().Any().Schema()
	var tooMany []string
	for i := range maxNamedEntries + 2 {
		tooMany = append(tooMany, fmt.Sprint(i))
	}
	for _, c := range []struct{ asked, named []string }{
		{[]string{"a", "b", "a"}, []string{"a", "b"}},
		{[]string{"a", "*"}, nil},
		{[]string{"*", "a"}, nil},
		{tooMany, nil},
	} {
		d := demandForSIDs(c.asked...)
		var named []string
		for _, keys := range d.entries(list) {
			named = append(named, keys[0].String())
		}
		if !d.wants(list) || !slices.Equal(named, c.named) {
			t.Errorf("a demand for %.9q names %q, want %q", c.asked, named, c.named)
		}
	}
}

func TestSampleOfSomeEntriesServesOnlyThose(t *testing.T) {
	for _, c := range []struct {
		has, asked string
		want       bool
	}{{"a b", "b", true}, {"*", "a", true}, {"*", "*", true}, {"a", "a b", false}, {"a", "*", false}, {"", "a", false}} {
		if got := demandForSIDs(strings.Fields(c.has)...).covers(demandForSIDs(strings.Fields(c.asked)...)); got != c.want {
			t.Errorf("a sample of %q covers %q: %t", c.has, c.asked, got)
		}
	}
}
