package main

import (
	"fmt"
	"go/token"
	"strings"

	"github.com/nrpd/nrpd/yang/tree"
)

// spellings holds the words that Go does not write with just one capital.
var spellings = map[string]string{
	"asn": "ASN", "bgp": "BGP", "e2e": "E2E", "ebpf": "EBPF", "fec": "FEC", "frr": "FRR", "gnmi": "GNMI",
	"icmp": "ICMP", "id": "ID", "ioam": "IOAM", "ipv4": "IPv4", "ipv6": "IPv6", "lsp": "LSP", "mac": "MAC",
	"mpls": "MPLS", "mtu": "MTU", "nrp": "NRP", "nrps": "NRPs", "ntp": "NTP", "pcep": "PCEP", "posix": "POSIX",
	"psp": "PSP", "ptp": "PTP", "seg6local": "Seg6Local", "sid": "SID", "sids": "SIDs", "sr": "SR",
	"srlg": "SRLG", "srlgs": "SRLGs", "srv6": "SRv6", "ttl": "TTL", "usd": "USD", "usp": "USP",
}

// sharedTypes names the nodes that one grouping puts in several places. They get
// one Go type, so that one function can serve them all. The key is the name that
// the type would have otherwise.
var sharedTypes = map[string]string{
	"LinkControlStateCounters":    "QueueCounters",
	"LinkBestEffortStateCounters": "QueueCounters",
	"LinkPartitionStateCounters":  "QueueCounters",
	"LineBackupHopConfig":         "LineHopConfig",
	"LineBackupHopState":          "LineHopState",
	"SRv6Drop":                    "Drop",
	"SRv6SIDDrop":                 "Drop",
	"PolicyDrop":                  "Drop",
}

// exported turns a YANG name, such as next-hop, into NextHop.
func exported(name string) string {
	var b strings.Builder
	for word := range strings.SplitSeq(name, "-") {
		if spelling, ok := spellings[word]; ok {
			b.WriteString(spelling)
		} else {
			b.WriteString(strings.ToUpper(word[:1]) + word[1:])
		}
	}
	return b.String()
}

// parameter turns a YANG name, such as next-hop, into nextHop.
func parameter(name string) string {
	first, rest, found := strings.Cut(name, "-")
	switch {
	case found:
		return first + exported(rest)
	case name == "nrp":
		return "id" // The name nrp would hide the package.
	case token.IsKeyword(name):
		return name + "Name"
	}
	return name
}

// wrappedList returns the list that is the only child of s, or nil.
func wrappedList(s *tree.Schema) *tree.Schema {
	if s.Kind == tree.Container && len(s.Children) == 1 && s.Children[0].Kind == tree.List {
		return s.Children[0]
	}
	return nil
}

// typeName joins the names on the way to s, without the containers around lists.
func typeName(s *tree.Schema) string {
	switch {
	case s.Parent == nil:
		return ""
	case wrappedList(s) != nil:
		return typeName(s.Parent)
	}
	name := typeName(s.Parent) + exported(s.Name)
	if shared, ok := sharedTypes[name]; ok {
		return shared
	}
	return name
}

// goValue is the Go type of a leaf's values, and the functions that convert them.
type goValue struct{ Type, Decode, Encode string }

func valueOf(leaf *tree.Schema) (goValue, error) {
	plain := func(goType, codec string) (goValue, error) {
		return goValue{goType, "decode" + codec, "encode" + codec}, nil
	}
	generic := func(goType, codec string) (goValue, error) { return plain(goType, codec+"["+goType+"]") }
	t := leaf.Type
	switch t.Name {
	case "nrp-id":
		return generic("nrp.ID", "Uint")
	case "rate":
		return generic("nrp.Rate", "Uint")
	case "timestamp":
		return plain("time.Time", "Time")
	case "ip-address", "ipv4-address", "ipv6-address":
		return plain("netip.Addr", "Addr")
	case "ip-prefix", "ipv4-prefix", "ipv6-prefix", "interface-address":
		return plain("netip.Prefix", "Prefix")
	}
	switch {
	case t.Enums != nil:
		return generic(enumName(leaf), "String")
	case t.Kind == tree.String:
		return generic("string", "String")
	case t.Kind == tree.Bool:
		return plain("bool", "Bool")
	case t.Kind == tree.Uint:
		return generic(fmt.Sprintf("uint%d", t.Bits), "Uint")
	}
	return goValue{}, fmt.Errorf("%s: package typed has no Go type for %s; add one to valueOf", leaf, t.Name)
}

// enumName is the name of the typedef, or else that of the leaf and its entry.
func enumName(leaf *tree.Schema) string {
	if leaf.Type.Name != "enumeration" {
		return exported(leaf.Type.Name)
	}
	owner := leaf.Parent
	if owner.Name == "config" || owner.Name == "state" {
		owner = owner.Parent
	}
	return exported(owner.Name) + exported(leaf.Name)
}
