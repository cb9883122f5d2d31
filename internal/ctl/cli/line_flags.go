package cli

import (
	"cmp"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/ctl/inventory"
	"github.com/nrpd/nrpd/internal/ctl/line"
	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/nrp"
	"github.com/nrpd/nrpd/yang/tree"
)

// parseFlag parses a flag's value by the type of the leaf that will hold it.
func parseFlag(flag string, leaf *tree.Schema, value string) (tree.Value, error) {
	v, err := leaf.Parse(value)
	if err != nil {
		return v, usagef("--%s: %w", flag, err)
	}
	return v, nil
}

func parseBandwidth(value string) (nrp.Rate, error) {
	v, err := parseFlag("bandwidth", typed.Path.Links().Any().Partitions().Any().Config().Bandwidth().Schema(), value)
	return nrp.Rate(v.Uint()), err
}

func parsePrefixes(flag string, values []string) (prefixes []netip.Prefix, err error) {
	for _, value := range values {
		v, err := parseFlag(flag, typed.Path.Policies().Any().Config().Steer().Schema(), value)
		if err != nil {
			return nil, err
		}
		prefixes = append(prefixes, netip.MustParsePrefix(v.String()))
	}
	return prefixes, nil
}

func oneLineName(_ *cobra.Command, args []string) error {
	switch {
	case len(args) == 0:
		return usagef("give the line's name")
	case len(args) > 1:
		return usagef("unexpected %q after the line's name; is a flag missing before it?", args[1])
	}
	return nil
}

func requireFlags(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		cobra.CheckErr(cmd.MarkFlagRequired(name))
	}
}

// prefixFlag is a flag that lists prefixes.
type prefixFlag struct {
	name, usage string
	into        *[]netip.Prefix
	values      []string
}

// addPrefixFlags returns the function that parses the flags' values.
func addPrefixFlags(cmd *cobra.Command, flags ...*prefixFlag) (parse func() error) {
	for _, f := range flags {
		cmd.Flags().StringSliceVar(&f.values, f.name, nil, f.usage)
	}
	return func() (err error) {
		for _, f := range flags {
			*f.into, err = parsePrefixes(f.name, f.values)
			if err != nil {
				return err
			}
		}
		return nil
	}
}

// pathFlags are the flags that choose a line's paths.
type pathFlags struct {
	via, avoid, disjoint []string
	minimize             string
}

func (p *pathFlags) addTo(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringSliceVar(&p.via, "via", nil, "route the main path through this `NODE`; may be repeated, in order")
	f.StringSliceVar(&p.avoid, "avoid", nil, "do not use this `NODE` or NODE/LINK; may be repeated")
	f.StringVar(&p.minimize, "minimize", "", "choose the path with the least `COST`: hops, metric or delay")
	p.addDisjointTo(cmd)
}

func (p *pathFlags) addDisjointTo(cmd *cobra.Command) {
	cmd.Flags().StringSliceVar(&p.disjoint, "disjoint", nil, "what the two paths must not share, as a `LIST` of links, nodes and srlgs")
}

// parse returns a nil Disjoint if that flag was not given.
func (p *pathFlags) parse() (m line.Move, err error) {
	m.Via = p.via
	for _, text := range p.avoid {
		m.Avoid = append(m.Avoid, inventory.ParsePort(text).String())
	}
	if p.minimize != "" {
		if _, err := parseFlag("minimize", typed.Path.Lines().Any().Config().Minimize().Schema(), p.minimize); err != nil {
			return m, err
		}
		m.Minimize = typed.LineMinimize(p.minimize)
	}
	for _, word := range p.disjoint {
		m.Disjoint = cmp.Or(m.Disjoint, &line.Disjoint{})
		switch word {
		case "links":
		case "nodes":
			m.Disjoint.Nodes = true
		case "srlgs":
			m.Disjoint.SRLGs = true
		default:
			return m, usagef("--disjoint: %q is not links, nodes or srlgs", word)
		}
	}
	return m, nil
}

func checkDescription(text string) error {
	_, err := parseFlag("description", typed.Path.Lines().Any().Config().Description().Schema(), text)
	return err
}
