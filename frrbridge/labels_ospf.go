package frrbridge

import (
	"errors"
	"net/netip"

	"github.com/nrpd/nrpd/lspping/echo"
)

func parseOSPF(outputs [][]byte) (Labels, error) {
	type segment struct {
		Prefix     netip.Prefix
		SID        echo.Label
		InputLabel echo.Label
	}
	var database struct {
		SRDBID  netip.Addr
		SRNodes []struct {
			RouterID                     netip.Addr
			ExtendedPrefix, ExtendedLink []segment
		}
	}
	var running struct{ Interfaces map[string]struct{} }
	if err := errors.Join(unmarshalTable(outputs[0], &database), unmarshalTable(outputs[1], &running)); err != nil {
		return Labels{}, err
	}
	labels := newLabels()
	copy(labels.Self[:], database.SRDBID.AsSlice())
	for _, node := range database.SRNodes {
		own := node.RouterID == database.SRDBID
		for _, s := range node.ExtendedPrefix {
			// An own prefix has an input label only if it is advertised without PHP or explicit null.
			labeled := s.InputLabel > echo.ImplicitNull && s.InputLabel <= echo.MaxLabel
			switch {
			case own && !labeled:
				labels.Prefixes[s.Prefix] = Binding{echo.ImplicitNull, true}
			case own || (labeled && !labels.Prefixes[s.Prefix].Egress):
				labels.Prefixes[s.Prefix] = Binding{s.InputLabel, own}
			}
		}
		for _, s := range node.ExtendedLink {
			adjacency := Adjacency{Local: s.Prefix.Addr(), Label: s.SID}
			copy(adjacency.From[:], node.RouterID.AsSlice())
			labels.Adjacencies = append(labels.Adjacencies, adjacency)
		}
	}
	for name := range running.Interfaces {
		labels.Interfaces[name] = true
	}
	return labels, nil
}
