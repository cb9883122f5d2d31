package srv6

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/nrpd/nrpd/internal/rtnl"
)

// Release 0.1 wrote its routes with this protocol and metric, and zebra took them
// into its own tables.
const (
	routeProtocolV1 = 201
	routeMetricV1   = 10
)

// adoptRoutes brings the routes of earlier releases up to date, and deletes those
// that no map knows. These lead nowhere, or in the case of seg6local out of the
// partition, and come back if they are wanted.
func (p *Plane) adoptRoutes() error {
	if err := p.migrateRoutes(); err != nil {
		return err
	}
	routes, err := p.conn.RoutesOf(rtnl.RouteProtocol)
	for _, r := range routes {
		if r.Ours() && !p.inMaps(r.Prefix) {
			err = errors.Join(err, p.conn.DeleteRoute(r.Prefix, r.Protocol, r.Metric))
		}
	}
	return err
}

func (p *Plane) inMaps(prefix netip.Prefix) bool {
	return p.heldPrefixes[prefix] != nil || prefix.IsSingleIP() && p.heldSIDs[prefix.Addr()] != nil
}

// migrateRoutes adds each new route before it deletes the old one. Replacing in
// place would not do: zebra must hear of a deletion, or it keeps the old route.
func (p *Plane) migrateRoutes() error {
	routes, err := p.conn.RoutesOf(routeProtocolV1)
	if err != nil {
		return err
	}
	for _, r := range routes {
		if r.Interface != p.device || r.Metric != routeMetricV1 {
			continue
		}
		// The new route is there if an earlier start got this far.
		_, err := p.conn.PutRoute(r.Route, false)
		if err == nil || errors.Is(err, unix.EEXIST) {
			err = p.conn.DeleteRoute(r.Prefix, r.Protocol, r.Metric)
		}
		if err != nil {
			return fmt.Errorf("migrating the route to %s: %w", r.Prefix, err)
		}
	}
	return nil
}
