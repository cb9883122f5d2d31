package line

import (
	"encoding/json"
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// This file knows where a line's pieces are in the model, and what they hold.

func path(names string, keys ...tree.Value) tree.Path { return yang.Schema().Path(names, keys...) }

func paths(names ...string) (all []tree.Path) {
	for _, name := range names {
		all = append(all, path(name))
	}
	return all
}

func leaf(n tree.Node, names string) tree.Value { return n.Below(names).Value() }

func (l *Line) id() tree.Value        { return tree.UintValue(uint64(l.NRP)) }
func (l *Line) recordPath() tree.Path { return path("lines/line", tree.StringValue(l.Name)) }
func (l *Line) nrpPath() tree.Path    { return path("nrps/nrp", l.id()) }

func (l *Line) sidName(role Role) string { return l.Name + "/" + string(role) }

func (l *Line) sidPath(role Role) tree.Path {
	return path("srv6/sids/sid", tree.StringValue(l.sidName(role)))
}

func (l *Line) partitionPath(link string) tree.Path {
	return path("links/link/partitions/partition", tree.StringValue(link), l.id())
}

func (l *Line) policyPath(endpoint netip.Addr) tree.Path {
	return path("policies/policy", l.id(), tree.StringValue(endpoint.String()))
}

func (l *Line) candidatePath(r Route) tree.Path {
	return l.policyPath(r.Endpoint).Join("candidate-paths/candidate-path", tree.UintValue(uint64(r.Role.discriminator())))
}

// readPaths cover all that the line can have on a node, and the links' state.
func (l *Line) readPaths() []tree.Path {
	onAnyLink := path("links/link/partitions/partition")
	onAnyLink[len(onAnyLink)-1].Keys = []tree.Value{l.id()}
	all := append(paths("system/state/revision", "links/link/state/up", "links/link/state/overhead"),
		l.recordPath(), l.nrpPath(), onAnyLink, l.policyPath(l.ToAddress), l.policyPath(l.FromAddress))
	for _, role := range roles {
		all = append(all, l.sidPath(role))
	}
	return all
}

// A piece is an entry of configuration that a line needs on a node.
type piece struct {
	path tree.Path
	// what names it, and detail tells what it holds.
	what, detail string
	content      object
	// shared marks one whose other leaves, such as a queue limit, are the operator's.
	shared bool
	// installs marks one that goes into the kernel.
	installs bool
}

type object = map[string]any

// config returns the piece as the model holds it.
func (p piece) config() (tree.Node, error) {
	source, err := json.Marshal(p.content)
	if err != nil {
		return tree.Node{}, err
	}
	return tree.DecodeJSON(yang.Schema(), p.path, source)
}

// pieces returns all that the line needs on a node.
func (l *Line) pieces(node string) []piece {
	all := []piece{l.recordPiece(), {
		path: l.nrpPath(), what: fmt.Sprint("NRP ", l.NRP), shared: true,
		content: object{"config": object{"name": l.Name}},
	}}
	var policies []piece
	for _, r := range l.Routes() {
		for i, hop := range r.Hops {
			if hop.Node == node {
				all = append(all, l.partitionPiece(hop), l.sidPiece(r, i))
			}
		}
		if r.head() == node && !r.Role.spare() {
			policies = append(policies, l.policyPiece(r))
		}
	}
	return append(all, policies...)
}

func (l *Line) partitionPiece(hop Hop) piece {
	return piece{
		path: l.partitionPath(hop.Link), what: "partition on " + hop.Link, detail: l.Bandwidth.String(), shared: true, installs: true,
		content: object{"config": object{"bandwidth": l.Bandwidth}},
	}
}

// sidPiece has the last SID decapsulate, so that the tail needs nothing of its kernel.
func (l *Line) sidPiece(r Route, i int) piece {
	hop := r.Hops[i]
	config := object{"address": hop.SID, "nrp": l.NRP}
	detail := fmt.Sprintf("%s via %s", hop.SID, hop.PeerAddress)
	if i == len(r.Hops)-1 {
		config["flavors"], detail = []string{"usd"}, detail+", USD"
	}
	return piece{
		path: l.sidPath(r.Role), what: "SID " + l.sidName(r.Role), detail: detail, installs: true,
		content: object{
			"config":      config,
			"adjacencies": object{"adjacency": []object{{"interface": hop.Link, "next-hop": hop.PeerAddress}}},
		},
	}
}

// policyPiece holds all the routes that run the same way as r.
func (l *Line) policyPiece(r Route) piece {
	var candidates []object
	for _, same := range l.Routes() {
		if same.Endpoint != r.Endpoint {
			continue
		}
		n := same.Role.discriminator()
		config := object{"name": same.Role, "preference": 300 - 100*n, "nrp": l.NRP}
		if len(l.Backup) > 0 {
			config["liveness-detection"] = true
		}
		candidates = append(candidates, object{
			"discriminator": n, "config": config,
			"segment-lists": object{"segment-list": []object{{"id": 1, "config": object{"segments": same.segments()}}}},
		})
	}
	return piece{
		path: l.policyPath(r.Endpoint), what: fmt.Sprintf("policy %d to %s", l.NRP, r.Endpoint),
		detail: "steers " + Prefixes(r.Steer), installs: true,
		content: object{
			"config":          object{"name": l.Name, "steer": r.Steer},
			"candidate-paths": object{"candidate-path": candidates},
		},
	}
}
