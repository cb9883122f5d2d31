package frrbridge

import (
	"encoding/hex"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/nrpd/nrpd/lspping/echo"
)

// The database is read as text, which all releases print alike: FRR 8.4's JSON leaves out LSPs.
var (
	isisLSP      = regexp.MustCompile(`^(\S.*)\.([0-9a-f]{2})-([0-9a-f]{2}) +(\*)? +\d+ +0x`)
	isisHostname = regexp.MustCompile(`(?m)^[ \d]*(\*)? +((?:[0-9a-f]{4}\.){2}[0-9a-f]{4}) +(.*?) *$`)
)

// An isisReader follows the lines of "show isis database detail".
type isisReader struct {
	Labels
	hosts map[string]echo.NodeID // zero for a name that several nodes share

	own        bool
	node       echo.NodeID
	prefix     netip.Prefix
	neighbor   echo.NodeID
	local      [2]netip.Addr // IPv4 and IPv6
	base, size uint64        // of this node's global block
	indexes    map[netip.Prefix]uint64
}

func parseISIS(outputs [][]byte) (Labels, error) {
	r := isisReader{Labels: newLabels(), hosts: map[string]echo.NodeID{}, indexes: map[netip.Prefix]uint64{}}
	for _, match := range isisHostname.FindAllStringSubmatch(string(outputs[2]), -1) {
		id := systemID(match[2])
		if match[1] != "" {
			r.Self = id
		}
		if other, taken := r.hosts[match[3]]; taken && other != id {
			id = echo.NodeID{}
		}
		r.hosts[match[3]] = id
	}
	for line := range strings.Lines(string(outputs[0])) {
		r.read(line)
	}
	for prefix, index := range r.indexes {
		if index < r.size && r.base+index <= uint64(echo.MaxLabel) {
			r.Prefixes[prefix] = Binding{echo.Label(r.base + index), r.Prefixes[prefix].Egress}
		} else {
			delete(r.Prefixes, prefix)
		}
	}
	for line := range strings.Lines(string(outputs[1])) {
		if words := strings.Fields(line); len(words) > 1 && strings.HasPrefix(words[1], "0x") {
			r.Interfaces[words[0]] = true
		}
	}
	return r.Labels, nil
}

// systemID reads the start of a system, LAN or LSP ID. It returns zero for anything else.
func systemID(text string) (id echo.NodeID) {
	if b, _ := hex.DecodeString(strings.ReplaceAll(text, ".", "")); len(b) >= len(id) {
		copy(id[:], b)
	}
	return id
}

func (r *isisReader) read(line string) {
	if !strings.HasPrefix(line, " ") {
		if match := isisLSP.FindStringSubmatch(line); match != nil {
			r.own = match[4] != ""
			r.prefix = netip.Prefix{}
			if match[3] == "00" { // a later fragment belongs to the same node
				r.node = systemID(match[1])
			}
		}
		return
	}
	key, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
	words := strings.FieldsFunc(value, func(c rune) bool { return c == ' ' || c == ',' })
	if len(words) == 0 {
		return
	}
	number := func(after string) uint64 {
		n, _ := strconv.ParseUint(words[min(slices.Index(words, after)+1, len(words)-1)], 10, 20)
		return n
	}
	switch key {
	case "Hostname":
		r.node = r.hosts[value]
	case "Segment Routing":
		if r.own {
			r.base = number("Base:")
			r.size = number("Range:")
		}
	case "Extended IP Reachability", "MT IP Reachability", "IPv6 Reachability", "MT IPv6 Reachability":
		r.prefix, _ = netip.ParsePrefix(words[0])
	case "SR Prefix-SID Index", "SR Prefix-SID Label":
		if r.prefix.IsValid() && number("Algorithm:") == 0 {
			r.prefixSID(number(""), strings.HasSuffix(key, "Index"), words)
		}
	default:
		r.readAdjacency(key, words, echo.Label(number("")))
	}
}

func (r *isisReader) prefixSID(sid uint64, index bool, flags []string) {
	egress := r.own && !slices.Contains(flags, "READVERTISED")
	if r.Prefixes[r.prefix].Egress && !egress {
		return // an anycast prefix ends here, whoever else has it
	}
	delete(r.indexes, r.prefix)
	binding := Binding{echo.Label(sid), egress}
	switch {
	case egress && slices.Contains(flags, "EXPLICIT-NULL"):
		binding.Label = echo.ExplicitNull4
	case egress && !slices.Contains(flags, "NO-PHP"):
		binding.Label = echo.ImplicitNull
	case index:
		r.indexes[r.prefix] = sid
	}
	r.Prefixes[r.prefix] = binding
}

func (r *isisReader) readAdjacency(key string, words []string, label echo.Label) {
	switch key {
	case "Extended Reachability", "MT Reachability":
		r.neighbor = systemID(words[0])
		r.local = [2]netip.Addr{}
	case "Local Interface IP Address(es)":
		r.local[0], _ = netip.ParseAddr(words[0])
	case "Local Interface IPv6 Address(es)":
		r.local[1], _ = netip.ParseAddr(words[0])
	case "Adjacency-SID", "Lan-Adjacency-SID":
		adjacency := Adjacency{From: r.node, To: r.neighbor, Local: r.local[0], Label: label}
		if slices.Contains(words, "F:1") {
			adjacency.Local = r.local[1]
		}
		if r.own {
			adjacency.From = r.Self
		}
		r.Adjacencies = append(r.Adjacencies, adjacency)
	case "Neighbor-ID": // follows its Lan-Adjacency-SID
		if n := len(r.Adjacencies); n > 0 {
			r.Adjacencies[n-1].To = systemID(words[0])
		}
	}
}
