package lineguard

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/lines/ownership"
	"github.com/nrpd/nrpd/internal/model/typed"
)

// fault returns the first thing that a line lacks on this node, or "". Having more
// than the record names is no fault, since a change makes before it breaks.
func fault(root typed.Root, name string, locator netip.Prefix) string {
	entry := root.Lines().Entry(name)
	if !entry.Exists() || entry.Config().Stage().Get() == typed.LineStageDeleted {
		return ""
	}
	record, err := lines.Read(entry)
	if err != nil {
		return err.Error()
	}
	node := ownership.Holder(record, root, locator)
	if node == "" && locator.IsValid() {
		return "the record names neither this router's source address nor a SID in its locator"
	}
	if !record.NRPPath().In(root.Tree()).Exists() {
		return fmt.Sprintf("NRP %d is missing", record.NRP)
	}
	for _, route := range record.Routes() {
		if found := routeFault(root, record, route, node); found != "" {
			return found
		}
	}
	return ""
}

func routeFault(root typed.Root, record *lines.Record, route lines.Route, node string) string {
	for i, hop := range route.Hops {
		if hop.Node != node {
			continue
		}
		if record.PartitionPath(hop.Link).Config().Bandwidth().In(root.Tree()).Get() < record.Bandwidth {
			return record.PartitionEntry(hop).Fault(root.Tree())
		}
		if found := record.SIDEntry(route, i).Fault(root.Tree()); found != "" {
			return found
		}
	}
	if route.Headend() != node || route.Role.IsBackup() || record.Stage == typed.LineStageProposed {
		return ""
	}
	return policyFault(root, record, route)
}

// policyFault lets the policy steer more prefixes than the record names.
func policyFault(root typed.Root, record *lines.Record, route lines.Route) string {
	policy := record.PolicyPath(route.Endpoint).In(root.Tree())
	steered := policy.Config().Steer().Get()
	sorted := slices.SortedFunc(slices.Values(steered), netip.Prefix.Compare)
	for _, prefix := range route.Steer {
		if _, found := slices.BinarySearchFunc(sorted, prefix, netip.Prefix.Compare); !found && policy.Exists() {
			return fmt.Sprintf("%s does not steer %s", record.PolicyEntry(route).Name, prefix)
		}
	}
	route.Steer = steered
	return record.PolicyEntry(route).Fault(root.Tree())
}
