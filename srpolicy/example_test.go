package srpolicy_test

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/srpolicy"
)

// The path with the higher preference is active until its first SID no longer resolves.
func ExampleTable_Select() {
	east, west := netip.MustParseAddr("fc00:0:1:e::"), netip.MustParseAddr("fc00:0:1:f::")
	down := map[netip.Addr]error{}
	table := srpolicy.NewTable(srpolicy.Headend{
		Resolve:     func(sid netip.Addr) (nrp.ID, error) { return 0, down[sid] },
		MaxLists:    1,
		MaxSegments: 8,
	})
	key := srpolicy.Key{Color: 7, Endpoint: netip.MustParseAddr("fc00:0:2::1")}
	put := func(name string, preference uint32, sid netip.Addr) {
		table.Put(key, srpolicy.Path{
			ID:         srpolicy.PathID{Origin: srpolicy.OriginConfig, Discriminator: preference},
			Attributes: srpolicy.Attributes{Name: name, Preference: preference},
			Lists:      []srpolicy.SegmentList{{Weight: 1, Segments: []srpolicy.Segment{{SID: srpolicy.SRv6(sid)}}}},
		})
	}
	put("primary", 200, east)
	put("backup", 100, west)
	for _, change := range table.Select() {
		fmt.Println(change.Key, "uses", change.New.Active.Name)
	}

	down[east] = errors.New("the link is down")
	table.Revalidate()
	for _, change := range table.Select() {
		fmt.Println(change.Key, "uses", change.New.Active.Name)
		fmt.Println(change.New.Paths[0].Fault.Detail)
	}
	// Output:
	// color 7 to fc00:0:2::1 uses primary
	// color 7 to fc00:0:2::1 uses backup
	// first SID fc00:0:1:e:: does not resolve: the link is down
}
