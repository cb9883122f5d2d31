package frrbridge

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/nrpd/nrpd/srpolicy"
)

// CandidatePath is a candidate path of pathd's, with its policy.
type CandidatePath struct {
	Policy srpolicy.Key
	srpolicy.Path
}

// CandidatePaths asks pathd for its SR-MPLS policies. A path's discriminator is
// its preference: pathd's own changes at each start. The error wraps
// ErrUnavailable if pathd does not answer.
func (b *Bridge) CandidatePaths(ctx context.Context) ([]CandidatePath, error) {
	var data pathdData
	if err := b.vtyJSON(ctx, "pathd", "show yang operational-data /frr-pathd:pathd with-config", &data); err != nil {
		return nil, err
	}
	paths := data.paths()
	if !slices.ContainsFunc(paths, func(p CandidatePath) bool { return p.ID.Origin == srpolicy.OriginPCEP }) {
		return paths, nil
	}
	detail, err := b.vty(ctx, "pathd", "show sr-te policy detail")
	if err != nil {
		return nil, err
	}
	completePCEPaths(paths, string(detail))
	return paths, nil
}

var (
	pathdPolicyLine    = regexp.MustCompile(`^Endpoint: (\S+)  Color: (\d+)  Name: (.*)  BSID: (\S+)  Status: `)
	pathdCandidateLine = regexp.MustCompile(`^[ *]+Preference: (\d+)  Name: (.*)  Type: \w+  Segment-List: `)
)

// completePCEPaths adds the names and binding SIDs of paths from a PCE, which
// pathd shows only as text. pathd does not show their segments at all.
func completePCEPaths(paths []CandidatePath, detail string) {
	byText := map[[3]string]*CandidatePath{}
	for i, p := range paths {
		if p.ID.Origin == srpolicy.OriginPCEP {
			byText[[3]string{p.Policy.Endpoint.String(), fmt.Sprint(p.Policy.Color), fmt.Sprint(p.Preference)}] = &paths[i]
		}
	}
	var policy []string
	for line := range strings.Lines(detail) {
		if fields := pathdPolicyLine.FindStringSubmatch(line); fields != nil {
			policy = fields
		}
		candidate := pathdCandidateLine.FindStringSubmatch(line)
		if policy == nil || candidate == nil {
			continue
		}
		if p := byText[[3]string{policy[1], policy[2], candidate[1]}]; p != nil {
			p.PolicyName = policy[3]
			p.Name = candidate[2]
			if label, err := strconv.ParseUint(policy[4], 10, 20); err == nil {
				p.BindingSID = srpolicy.MPLS(uint32(label))
			}
		}
	}
}

// pathdData follows the YANG module frr-pathd.
type pathdData struct {
	Pathd struct {
		SRTE struct {
			Lists []struct {
				Name     string         `json:"name"`
				Segments []pathdSegment `json:"segment"`
			} `json:"segment-list"`
			Policies []pathdPolicy `json:"policy"`
		} `json:"srte"`
	} `json:"frr-pathd:pathd"`
}

type pathdSegment struct {
	Index uint32  `json:"index"`
	Label *uint32 `json:"sid-value"`
	NAI   struct {
		Local  netip.Addr `json:"local-address"`
		Remote netip.Addr `json:"remote-address"`
	} `json:"nai"`
}

type pathdPolicy struct {
	Color       uint32           `json:"color"`
	Endpoint    netip.Addr       `json:"endpoint"`
	Name        string           `json:"name"`
	BindingSID  *uint32          `json:"binding-sid"`
	Operational bool             `json:"is-operational"`
	Candidates  []pathdCandidate `json:"candidate-path"`
}

// pathdCandidate has only Preference and Best if a PCE made it.
type pathdCandidate struct {
	Preference uint32 `json:"preference"`
	Best       bool   `json:"is-best-candidate-path"`
	Name       string `json:"name"`
	Origin     string `json:"protocol-origin"`
	Type       string `json:"type"`
	List       string `json:"segment-list-name"`
}

func optionalLabel(label *uint32) srpolicy.SID {
	if label == nil || *label >= 1<<20 {
		return srpolicy.SID{}
	}
	return srpolicy.MPLS(*label)
}

func (d *pathdData) paths() (paths []CandidatePath) {
	lists := map[string][]srpolicy.SegmentList{}
	for _, l := range d.Pathd.SRTE.Lists {
		slices.SortFunc(l.Segments, func(a, b pathdSegment) int { return cmp.Compare(a.Index, b.Index) })
		list := srpolicy.SegmentList{Weight: srpolicy.DefaultWeight}
		for _, s := range l.Segments {
			list.Segments = append(list.Segments, srpolicy.Segment{SID: optionalLabel(s.Label), Local: s.NAI.Local, Remote: s.NAI.Remote})
		}
		if len(list.Segments) > 0 {
			lists[l.Name] = []srpolicy.SegmentList{list}
		}
	}
	for _, policy := range d.Pathd.SRTE.Policies {
		// pathd allows these, but they identify no SR Policy (RFC 9256 §2.1).
		if policy.Color == 0 || !policy.Endpoint.IsValid() || policy.Endpoint.Is4In6() || policy.Endpoint.Zone() != "" {
			continue
		}
		for _, candidate := range policy.Candidates {
			path := policy.path(candidate)
			path.Lists = lists[candidate.List]
			paths = append(paths, CandidatePath{srpolicy.Key{Color: policy.Color, Endpoint: policy.Endpoint}, path})
		}
	}
	return paths
}

func (p *pathdPolicy) path(c pathdCandidate) srpolicy.Path {
	path := srpolicy.Path{
		// RFC 9256 §2.4's default originator keeps these apart from nrpd's own.
		ID: srpolicy.PathID{
			Origin: srpolicy.OriginPCEP, Originator: srpolicy.Originator{Address: netip.IPv4Unspecified()}, Discriminator: c.Preference,
		},
		Attributes: srpolicy.Attributes{
			Name: c.Name, PolicyName: p.Name, Preference: c.Preference, Priority: srpolicy.DefaultPriority,
			BindingSID: optionalLabel(p.BindingSID), Dynamic: c.Type != "explicit", Verdict: srpolicy.VerdictUnknown,
		},
	}
	if c.Origin == "local" {
		path.ID.Origin = srpolicy.OriginConfig
	}
	// pathd reports a state only for the best path. A path can be the best while the policy is down.
	if c.Best && p.Operational {
		path.Verdict = srpolicy.VerdictActive
	} else if c.Best {
		path.Verdict = srpolicy.VerdictInvalid
	}
	return path
}
