// Package inventory reads the file that lists a network's nodes. It is internal to nrpctl.
package inventory

import (
	"cmp"
	"fmt"
	"net/netip"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/nrpd/nrpd/internal/ctl/client"
)

// maxNodes limits the size of an inventory.
const maxNodes = 4096

// Inventory lists the nodes of a network. Order matters: it breaks ties between equal paths.
type Inventory struct {
	Nodes []Node
	// Links join ports that share no subnet.
	Links [][2]Port
}

// Node is a router, with the options to connect to its nrpd.
type Node struct {
	Name    string
	Options client.Options
	// RouterAddress, if valid, is an address by which the router must identify itself.
	RouterAddress netip.Addr
}

// Port is one node's end of a link.
type Port struct{ Node, Link string }

// ParsePort reads NODE/LINK, or NODE alone.
func ParsePort(text string) Port {
	node, link, _ := strings.Cut(text, "/")
	return Port{node, link}
}

func (p Port) String() string { return strings.TrimSuffix(p.Node+"/"+p.Link, "/") }

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

// CheckName returns an error unless name is valid for a node or a line.
func CheckName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%.70q is not a name: use 1 to 63 letters, digits, '.', '_' and '-', starting with a letter or digit", name)
	}
	return nil
}

// Parse reads an inventory file. Paths in it are relative to the file. The
// credentials in flags override the file's defaults, but not a node's own.
func Parse(path string, content []byte, flags client.Options) (*Inventory, error) {
	inv, err := parse(filepath.Dir(path), content, flags)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return inv, nil
}

func parse(dir string, content []byte, flags client.Options) (*Inventory, error) {
	f, err := decode(content)
	if err != nil {
		return nil, err
	}
	if len(f.Nodes) == 0 || len(f.Nodes) > maxNodes {
		return nil, fmt.Errorf("it lists %d nodes; it must list 1 to %d", len(f.Nodes), maxNodes)
	}
	local := func(path string) string {
		if path == "" || filepath.IsAbs(path) {
			return path
		}
		return filepath.Join(dir, path)
	}
	inv := &Inventory{}
	named := map[string]bool{}
	nodeAt := map[string]string{}
	for i, e := range f.Nodes {
		if err := CheckName(e.Name); err != nil {
			return nil, fmt.Errorf("node %d: %w", i+1, err)
		}
		if strings.Contains(e.Target, "@") {
			return nil, fmt.Errorf("node %s: a target is HOST or HOST:PORT, with no @; %s", e.Name, noPasswords)
		}
		opts := client.Options{RunDir: local(e.RunDir)}
		if e.RunDir == "" {
			opts = client.Options{
				Target: cmp.Or(e.Target, e.Name), ServerName: e.ServerName,
				CA:       cmp.Or(local(e.CA), flags.CA, local(f.Defaults.CA)),
				Cert:     cmp.Or(local(e.Cert), flags.Cert, local(f.Defaults.Cert)),
				Key:      cmp.Or(local(e.Key), flags.Key, local(f.Defaults.Key)),
				Username: cmp.Or(e.Username, flags.Username, f.Defaults.Username),
				Insecure: *cmp.Or(e.Insecure, new(flags.Insecure || f.Defaults.Insecure != nil && *f.Defaults.Insecure)),
			}
		}
		address := cmp.Or(opts.Target, opts.RunDir)
		switch {
		case named[e.Name]:
			return nil, fmt.Errorf("node %s is listed twice", e.Name)
		case e.RunDir != "" && e.Target != "":
			return nil, fmt.Errorf("node %s: give either a target or a run-dir, not both", e.Name)
		case nodeAt[address] != "":
			return nil, fmt.Errorf("nodes %s and %s are both at %q", nodeAt[address], e.Name, address)
		}
		routerAddress, err := netip.ParseAddr(e.RouterAddress)
		if e.RouterAddress != "" && (err != nil || !routerAddress.Is6() || routerAddress.Zone() != "") {
			return nil, fmt.Errorf("node %s: its router-address is not an IPv6 address", e.Name)
		}
		named[e.Name] = true
		nodeAt[address] = e.Name
		inv.Nodes = append(inv.Nodes, Node{e.Name, opts, routerAddress})
	}
	inv.Links, err = parseLinks(f.Links, named)
	return inv, err
}

func parseLinks(entries [][]string, named map[string]bool) (links [][2]Port, err error) {
	used := map[Port]bool{}
	for i, ends := range entries {
		if len(ends) != 2 {
			return nil, fmt.Errorf("link %d: a link needs two ends, as in [pe1/to-p1, p1/to-pe1]", i+1)
		}
		link := [2]Port{ParsePort(ends[0]), ParsePort(ends[1])}
		for _, port := range link {
			switch {
			case !named[port.Node] || port.Link == "":
				return nil, fmt.Errorf("link %d: %.100q is not NODE/LINK with a node of this file", i+1, port)
			case used[port]:
				return nil, fmt.Errorf("link %d: %.100q is used twice", i+1, port)
			}
			used[port] = true
		}
		if link[0].Node == link[1].Node {
			return nil, fmt.Errorf("link %d: both ends are on %s", i+1, link[0].Node)
		}
		links = append(links, link)
	}
	return links, nil
}
