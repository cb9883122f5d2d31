package frrbridge

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"

	"github.com/nrpd/nrpd/lspping/echo"
)

func parseLDP(outputs [][]byte) (Labels, error) {
	var table struct {
		Bindings []struct {
			Prefix     netip.Prefix
			LocalLabel string
		}
	}
	var interfaces map[string]struct{ Name string }
	if err := errors.Join(unmarshalTable(outputs[0], &table), unmarshalTable(outputs[1], &interfaces)); err != nil {
		return Labels{}, err
	}
	labels := newLabels()
	for _, binding := range table.Bindings {
		switch binding.LocalLabel {
		case "-":
		case "imp-null":
			labels.Prefixes[binding.Prefix] = Binding{echo.ImplicitNull, true}
		case "exp-null":
			labels.Prefixes[binding.Prefix] = Binding{echo.ExplicitNull4, true}
		default:
			label, err := strconv.ParseUint(binding.LocalLabel, 10, 20)
			if err != nil {
				return Labels{}, fmt.Errorf("label of %v: %w", binding.Prefix, err)
			}
			labels.Prefixes[binding.Prefix] = Binding{Label: echo.Label(label)}
		}
	}
	for _, iface := range interfaces {
		labels.Interfaces[iface.Name] = true
	}
	return labels, nil
}
