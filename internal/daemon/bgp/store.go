package bgp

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

// routeStore keeps the SR Policy routes in use, so that their paths keep
// forwarding after a restart, until the sessions are up again.
type routeStore struct {
	bucket store.Bucket
	// wanted is what the bucket should hold. unsaved is the part that is not yet written.
	wanted, unsaved map[string][]byte
}

// storedRoute is part of the store's format. Tunnel is in wire format.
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
		path.Neighbor = r.Neighbor
		path.ID = srpolicy.PathID{
			Origin: srpolicy.OriginBGP, Originator: srpolicy.Originator{ASN: r.OriginatorASN, Address: r.OriginatorAddress},
			Discriminator: r.Distinguisher,
		}
		key := bgpls.RouteKey{Policy: srpolicy.Key{Color: r.Color, Endpoint: r.Endpoint}, Distinguisher: r.Distinguisher}
		routes[key] = bgpls.Route{Path: path, Tunnel: r.Tunnel}
	}
	return routes, err
}

// save writes the routes that have changed, and any that an earlier call failed to write.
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
		s.unsaved[name] = value
		s.wanted[name] = value
		if value == nil {
			delete(s.wanted, name)
		}
	}
	err = s.bucket.Save(s.unsaved)
	if err == nil {
		s.unsaved = map[string][]byte{}
	}
	return err
}
