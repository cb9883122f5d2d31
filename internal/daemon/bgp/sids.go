package bgp

import (
	"net/netip"
	"sync"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/internal/model/mapping"
	"github.com/nrpd/nrpd/srv6"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// sidReports advertises the installed SIDs in BGP-LS.
type sidReports struct {
	plane   Plane
	speaker *bgpls.Speaker

	mu         sync.Mutex
	config     tree.Node
	endNRP     uint16
	flavors    map[string]srv6.Flavors
	advertised map[string]netip.Addr
	owners     map[netip.Addr]string // An address can move from one SID to another.
}

func newSIDReports(plane Plane, speaker *bgpls.Speaker) *sidReports {
	return &sidReports{
		plane: plane, speaker: speaker, config: yang.Schema().Empty(),
		flavors: map[string]srv6.Flavors{}, advertised: map[string]netip.Addr{}, owners: map[netip.Addr]string{},
	}
}

// configure advertises the SIDs of a configuration. endNRP is the first of
// End.NRP's behavior code points.
func (r *sidReports) configure(config tree.Node, endNRP uint16) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change := mapping.PlaneChange(r.config, config)
	all := endNRP != r.endNRP || change.Settings != nil
	r.config = config
	r.endNRP = endNRP
	for name, sid := range change.SIDs {
		delete(r.flavors, name)
		if sid != nil {
			r.flavors[name] = sid.Flavors
		}
		r.refresh(name)
	}
	if all {
		for name := range r.flavors {
			r.refresh(name)
		}
	}
}

func (r *sidReports) planeChanged(entries []srv6.Entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range entries {
		if _, known := r.flavors[e.Name]; known && e.Kind == srv6.KindSID {
			r.refresh(e.Name)
		}
	}
}

func (r *sidReports) refresh(name string) {
	var now netip.Addr
	flavors, configured := r.flavors[name]
	if state, _ := r.plane.SID(name); configured && state.Installed {
		now = state.Address
	}
	if old := r.advertised[name]; old != now && r.owners[old] == name {
		r.speaker.WithdrawSID(old)
		delete(r.owners, old)
	}
	delete(r.advertised, name)
	if now.IsValid() {
		r.speaker.AdvertiseSID(now, r.endNRP+uint16(flavors))
		r.advertised[name] = now
		r.owners[now] = name
	}
}
