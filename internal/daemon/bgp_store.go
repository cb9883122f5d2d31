package daemon

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/bgpls"
	"github.com/nrpd/nrpd/internal/daemon/store"
	"github.com/nrpd/nrpd/srpolicy"
)

// routeStore keeps the SR Policy routes in use, so that their paths go on
// forwarding after a restart, while sessions come back.
type routeStore struct {
	bucket store.Bucket
	// wanted is what the bucket should hold, and unsaved what it may not yet.
	wanted, unsaved map[string][]byte
}

// storedRoute is part of the store's format. The tunnel is as on the wire.
type storedRoute struct {
	Color             uint32     `json:"color"`
	Endpoint          netip.Addr `json:"endpoint"`
	Distinguisher     uint32     `json:"distinguisher"`
	Neighbor          netip.Addr `json:"neighbor"`
	OriginatorASN     uint32     `json:"originator-asn"`
	OriginatorAddress netip.Addr `json:"originator-address"`
	Tunnel            []byte     `json:"tunnel"`
}

func newRouteStore(bucket store.Bucket) routeStore {
	return routeStore{bucket, map[string][]byte{}, map[string][]byte{}}
}

// load returns the routes that can be read, even with an error.
func (s *routeStore) load() (map[bgpls.RouteKey]bgpls.Route, error) {
	stored, err := s.bucket.Load()
	routes := make(map[bgpls.RouteKey]bgpls.Route, len(stored))
	for name, value := range stored {
		s.wanted[name] = value
		var r storedRoute
		jsonErr := json.Unmarshal(value, &r)
		path, tunnelErr := bgpls.DecodeTunnel(r.Tunnel)
		if failure := errors.Join(jsonErr, tunnelErr); failure != nil {
			err = fmt.Errorf("route %q: %w", name, failure)
			continue
		}
		path.Neighbor, path.ID = r.Neighbor, srpolicy.PathID{
			Origin: srpolicy.OriginBGP, Originator: srpolicy.Originator{ASN: r.OriginatorASN, Address: r.OriginatorAddress},
			Discriminator: r.Distinguisher,
		}
		key := bgpls.RouteKey{Policy: srpolicy.Key{Color: r.Color, Endpoint: r.Endpoint}, Distinguisher: r.Distinguisher}
		routes[key] = bgpls.Route{Path: path, Tunnel: r.Tunnel}
	}
	return routes, err
}

// save writes the routes that differ, with any that an earlier call could not.
func (s *routeStore) save(routes map[bgpls.RouteKey]*bgpls.Route) (err error) {
	for key, route := range routes {
		var value []byte
		if route != nil {
			value, err = json.Marshal(storedRoute{
				key.Policy.Color, key.Policy.Endpoint, key.Distinguisher,
				route.Neighbor, route.ID.Originator.ASN, route.ID.Originator.Address, route.Tunnel,
			})
			if err != nil {
				return err
			}
		}
		name := fmt.Sprint(key.Policy.Color, " ", key.Policy.Endpoint, " ", key.Distinguisher)
		if bytes.Equal(s.wanted[name], value) {
			continue
		}
		if s.unsaved[name], s.wanted[name] = value, value; value == nil {
			delete(s.wanted, name)
		}
	}
	if err = s.bucket.Save(s.unsaved); err == nil {
		s.unsaved = map[string][]byte{}
	}
	return err
}
