package typed_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestPaths(t *testing.T) {
	links := typed.Path.Links()
	policy := typed.Path.Policies().Entry(7, netip.MustParseAddr("2001:db8::1"))
	for want, path := range map[string]tree.Path{
		"/":                      typed.Path.Tree(),
		"/links":                 links.Container(),
		"/links/link":            links.Tree(),
		"/links/link/state/up":   links.Any().State().Up().Tree(),
		"/links/link[name=eth0]": links.Entry("eth0").Tree(),

		"/links/link[name=eth0]/partitions":           links.Entry("eth0").Partitions().Container(),
		"/links/link[name=eth0]/partitions/partition": links.Entry("eth0").Partitions().Tree(),
		"/links/link/partitions/partition[nrp=7]":     links.Any().Partitions().Entry(7).Tree(),

		"/policies/policy[color=7][endpoint=2001:db8::1]/candidate-paths/candidate-path[discriminator=2]": policy.CandidatePaths().Entry(2).Tree(),
	} {
		if got := path.String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestWhatIsSetCanBeRead(t *testing.T) {
	editor := tree.Edit(yang.Schema().Empty())
	partition := typed.Path.Links().Entry("eth0").Partitions().Entry(7)
	flavors := typed.Path.SRv6().SIDs().Entry("a").Config().Flavors()
	check(t, partition.Config().Bandwidth().Set(editor, 50*nrp.Mbps))
	check(t, flavors.Set(editor, typed.FlavorPSP, typed.FlavorUSD))
	root := editor.Done()

	got := typed.Of(root).Links().Entry("eth0").Partitions().Entry(7)
	if got.NRP() != 7 || got.Config().Bandwidth().Get() != 50*nrp.Mbps || !typed.Equal(got, partition.In(root)) {
		t.Errorf("partition %d has %s", got.NRP(), got.Config().Bandwidth())
	}
	if got := flavors.In(root).Get(); !slices.Equal(got, []typed.Flavor{typed.FlavorPSP, typed.FlavorUSD}) {
		t.Errorf("flavors are %v", got)
	}
	if n := typed.Path.Links().Entry("eth0").Partitions().In(root).Len(); n != 1 {
		t.Errorf("%d partitions, want 1", n)
	}
}

func TestSetRefusesWhatTheModelDoes(t *testing.T) {
	err := typed.Path.SRv6().Config().SourceAddress().Set(tree.Edit(yang.Schema().Empty()), netip.MustParseAddr("192.0.2.1"))
	if err == nil || !strings.Contains(err.Error(), "/srv6/config/source-address") {
		t.Errorf("got %v, want a refusal that names the leaf", err)
	}
}

func TestOnlyConfigurationHasDefaults(t *testing.T) {
	srv6 := typed.Of(yang.Schema().Empty()).SRv6()
	if via := srv6.Config().InstallVia(); via.Exists() || via.Get() != typed.InstallViaNetlink {
		t.Errorf("configuration reads as %q", via.Get())
	}
	if via := srv6.State().InstallVia().Get(); via != "" {
		t.Errorf("state reads as %q", via)
	}
}

func TestChangesSince(t *testing.T) {
	editor := tree.Edit(yang.Schema().Empty())
	nrps := typed.Path.NRPs()
	check(t, nrps.Entry(1).Config().Name().Set(editor, "kept"))
	check(t, nrps.Entry(2).Config().Name().Set(editor, "deleted"))
	before := nrps.In(editor.Done())
	check(t, editor.Delete(nrps.Entry(2).Tree()))
	check(t, nrps.Entry(3).Config().Name().Set(editor, "added"))
	after := nrps.In(editor.Done())

	changed := func(before, after typed.NRPList) (ids []nrp.ID) {
		for was, is := range after.ChangesSince(before) {
			ids = append(ids, typed.Either(was, is).ID())
		}
		return ids
	}
	if got := changed(before, after); !slices.Equal(got, []nrp.ID{2, 3}) {
		t.Errorf("changed: %v", got)
	}
	if got := changed(typed.NRPList{}, after); !slices.Equal(got, []nrp.ID{1, 3}) {
		t.Errorf("changed since the zero list: %v", got)
	}
	if got := changed(before, typed.NRPList{}); !slices.Equal(got, []nrp.ID{1, 2}) {
		t.Errorf("changed up to the zero list: %v", got)
	}
}

func TestDataOfAnotherRevision(t *testing.T) {
	schema, err := tree.Compile("nrpd", fstest.MapFS{"nrpd.yang": {Data: []byte(`module nrpd {
		namespace "urn:old"; prefix old;
		container system { container config { leaf retired { type string; } leaf name { type string; } } }
	}`)}}, "*.yang")
	check(t, err)
	root, err := tree.DecodeJSON(schema, nil, []byte(`{"system": {"config": {"name": "r1"}}}`))
	check(t, err)
	if got := typed.Path.System().Config().Name().In(root).Get(); got != "r1" {
		t.Errorf("the name is %q", got)
	}
	if link := typed.Of(root).Links().Entry("eth0"); link.Exists() || link.Config().Capacity().Get() != 0 {
		t.Error("a node that the revision lacks is not empty")
	}
}

func TestReadingDoesNotAllocate(t *testing.T) {
	editor := tree.Edit(yang.Schema().Empty())
	check(t, typed.Path.Links().Entry("eth0").Partitions().Entry(7).Config().Bandwidth().Set(editor, nrp.Mbps))
	partition := typed.Of(editor.Done()).Links().Entry("eth0").Partitions().Entry(7)
	if n := testing.AllocsPerRun(10, func() { partition.Config().Bandwidth().Get() }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
