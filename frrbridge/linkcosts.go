package frrbridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// maxLinkCost is the highest metric, and delay in microseconds, that IS-IS can advertise.
const maxLinkCost = 1<<24 - 1

// LinkCost is what FRR knows of sending on an interface. A field that it does not know is zero.
type LinkCost struct {
	// Metric is the TE metric, or else that of IS-IS, or else OSPFv3's cost. It is at most 16,777,215.
	Metric uint32
	// Delay is the average one-way delay. It is at most 16,777,215 microseconds.
	Delay time.Duration
}

// LinkCosts returns the costs of some of this router's interfaces. An IGP that does
// not run is no error. Each call costs isisd and ospf6d one command, and zebra one for each name.
func (b *Bridge) LinkCosts(ctx context.Context, names []string) (map[string]LinkCost, error) {
	isis, err := b.askIfRunning(ctx, "isisd", "show isis interface detail")
	if err != nil {
		return nil, err
	}
	ospf, err := b.askIfRunning(ctx, "ospf6d", "show ipv6 ospf6 interface json")
	if err != nil {
		return nil, err
	}
	isisMetrics := parseISISMetrics(isis)
	ospfCosts, err := parseOSPF6Costs(ospf)
	if err != nil {
		return nil, fmt.Errorf("reading ospf6d's interfaces: %w", err)
	}
	costs := make(map[string]LinkCost, len(names))
	for _, name := range names {
		cost, err := b.linkParams(ctx, name)
		if err != nil {
			return nil, err
		}
		cost.Metric = cmp.Or(cost.Metric, isisMetrics[name], ospfCosts[name])
		costs[name] = cost
	}
	return costs, nil
}

// askIfRunning returns no output if the daemon, or its protocol, does not run.
func (b *Bridge) askIfRunning(ctx context.Context, daemon, command string) ([]byte, error) {
	output, err := b.vty(ctx, daemon, command)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) || isVTYWarning(err) {
		return nil, nil
	}
	return output, err
}

// linkParams asks for one interface, because a router may have thousands that are not links.
func (b *Bridge) linkParams(ctx context.Context, name string) (LinkCost, error) {
	if checkWord(name) != nil {
		return LinkCost{}, nil // FRR's command line cannot configure such an interface either.
	}
	output, err := b.vty(ctx, "zebra", "show interface "+name+" json")
	if _, refused := errors.AsType[*vtyError](err); refused {
		return LinkCost{}, nil // The interface does not exist, or zebra takes its name for a keyword.
	} else if err != nil {
		return LinkCost{}, err
	}
	cost, err := parseLinkParams(output, name)
	if err != nil {
		return LinkCost{}, fmt.Errorf("reading zebra's interface %s: %w", name, err)
	}
	return cost, nil
}

func parseLinkParams(output []byte, name string) (LinkCost, error) {
	var interfaces map[string]struct {
		TrafficEngineeringLinkParameters struct{ TEMetric, LinkDelayAverage *int64 }
	}
	if err := unmarshalTable(output, &interfaces); err != nil {
		return LinkCost{}, err
	}
	params := interfaces[name].TrafficEngineeringLinkParameters
	return LinkCost{clampCost(params.TEMetric), time.Duration(clampCost(params.LinkDelayAverage)) * time.Microsecond}, nil
}

// parseISISMetrics reads text, which all releases print alike. Level 2 comes last, so it wins.
func parseISISMetrics(output []byte) map[string]uint32 {
	metrics := map[string]uint32{}
	var name string
	for line := range strings.Lines(string(output)) {
		switch words := strings.Fields(line); {
		case len(words) < 2:
		case words[0] == "Interface:":
			name = strings.TrimSuffix(words[1], ",")
		case words[0] == "Metric:":
			if metric, err := strconv.ParseInt(strings.TrimSuffix(words[1], ","), 10, 64); err == nil {
				metrics[name] = clampCost(&metric)
			}
		}
	}
	return metrics
}

func parseOSPF6Costs(output []byte) (map[string]uint32, error) {
	var interfaces map[string]struct{ Cost *int64 }
	if err := unmarshalTable(output, &interfaces); err != nil {
		return nil, err
	}
	costs := map[string]uint32{}
	for name, i := range interfaces {
		costs[name] = clampCost(i.Cost)
	}
	return costs, nil
}

// clampCost keeps zero for a value that is absent, although FRR allows a cost of zero.
func clampCost(value *int64) uint32 {
	if value == nil {
		return 0
	}
	return uint32(min(max(*value, 1), maxLinkCost))
}
