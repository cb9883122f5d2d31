package bgpls

import (
	"crypto/sha256"
	"fmt"
	"net/netip"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

// ReportKey identifies one neighbor's report of one candidate path.
type ReportKey struct {
	Neighbor netip.Addr
	// ID is a digest of the NLRI, which may hold more than PathNLRI shows.
	ID uint64
}

// Report is a candidate path of another headend.
type Report struct {
	NLRI      PathNLRI
	Attribute PathAttribute
	// Err says why Attribute is empty. The NLRI is still valid (RFC 9552 §8.2.2).
	Err error
}

func (s *Speaker) receiveReport(ses *session, nlri *bgp.LsAddrPrefix, path *apiutil.Path) {
	if !s.config.Collect || tlvType(nlri.Type) != nlriPath {
		if !path.Withdrawal {
			ses.Ignored++
		}
		return
	}
	id, report, err := readReport(nlri, path)
	key := ReportKey{ses.address, id}
	switch _, known := ses.reports[key]; {
	case path.Withdrawal:
		if known {
			delete(ses.reports, key)
			s.reports[key] = nil
		}
	case err != nil:
		ses.reject("report of a candidate path: " + err.Error())
	default:
		if report.Err != nil {
			ses.reject(fmt.Sprintf("report of %s: %v", report.NLRI.Policy, report.Err))
		}
		ses.reports[key] = struct{}{}
		s.reports[key] = report
	}
}

func readReport(nlri *bgp.LsAddrPrefix, path *apiutil.Path) (id uint64, report *Report, err error) {
	raw, err := nlri.Serialize()
	if err != nil {
		return 0, nil, err
	}
	report = new(Report)
	if err := report.NLRI.UnmarshalBinary(raw); err != nil {
		return 0, nil, err
	}
	value, err := attributeValue(path, bgp.BGP_ATTR_TYPE_LS)
	if err == nil {
		err = report.Attribute.UnmarshalBinary(value)
	}
	if err != nil {
		report.Err = fmt.Errorf("link-state attribute: %w", err)
	}
	digest := sha256.Sum256(raw)
	return be.Uint64(digest[:]), report, nil
}

func (s *Speaker) dropReports(ses *session) {
	for key := range ses.reports {
		s.reports[key] = nil
	}
	ses.reports = map[ReportKey]struct{}{}
}
