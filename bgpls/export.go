package bgpls

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/srpolicy"
)

// maxAttribute is the size of the largest attribute that a Speaker advertises.
// The rest of a 4,096-byte UPDATE is for the NLRI, the other attributes, and
// what route reflectors add.
const maxAttribute = 3840

// ErrTooBig says that a path cannot be advertised.
var ErrTooBig = errors.New("too big for one UPDATE")

// subject is what one NLRI is about: a candidate path, or else a SID.
type subject struct {
	policy srpolicy.Key
	path   srpolicy.PathID
	sid    netip.Addr
}

// AdvertisePath reports a candidate path to every link-state neighbor, now and
// in later sessions. Nothing is sent if the report would be the same. On
// ErrTooBig, any earlier report of the path is withdrawn.
func (s *Speaker) AdvertisePath(policy srpolicy.Key, path *srpolicy.PathState) error {
	const usualSize = 192
	described := describe(path)
	attribute, err := described.AppendBinary(make([]byte, 0, usualSize))
	if len(attribute) > maxAttribute {
		attribute, err = nil, fmt.Errorf("%w: its attribute takes %d bytes, and the limit is %d", ErrTooBig, len(attribute), maxAttribute)
	}
	s.export(subject{policy: policy, path: path.ID}, attribute)
	return err
}

// WithdrawPath undoes AdvertisePath.
func (s *Speaker) WithdrawPath(policy srpolicy.Key, id srpolicy.PathID) {
	s.export(subject{policy: policy, path: id}, nil)
}

// AdvertiseSID reports one of this node's SRv6 SIDs with its endpoint behavior,
// which must not be zero.
func (s *Speaker) AdvertiseSID(sid netip.Addr, behavior uint16) {
	var attribute writer
	writeSIDDetails(&attribute, behavior, srpolicy.Structure{})
	s.export(subject{sid: sid}, attribute)
}

// WithdrawSID undoes AdvertiseSID.
func (s *Speaker) WithdrawSID(sid netip.Addr) { s.export(subject{sid: sid}, nil) }

func (s *Speaker) export(about subject, attribute []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if bytes.Equal(s.exports[about], attribute) {
		return
	}
	if attribute == nil {
		delete(s.exports, about)
	} else {
		s.exports[about] = attribute
	}
	if s.current != nil {
		s.unsent[about] = struct{}{}
		s.wake.Raise()
	}
}

// send hands GoBGP the exports that changed.
func (s *Speaker) send() error {
	s.mu.Lock()
	attributes := make(map[subject][]byte, len(s.unsent))
	for about := range s.unsent {
		attributes[about] = s.exports[about]
	}
	s.unsent = map[subject]struct{}{}
	s.mu.Unlock()
	if len(attributes) == 0 {
		return nil
	}
	s.changed.Raise()

	// GoBGP puts each session's own address in place of this next hop.
	nextHop, err := bgp.NewPathAttributeNextHop(netip.IPv4Unspecified())
	if err != nil {
		return err
	}
	origin := bgp.NewPathAttributeOrigin(bgp.BGP_ORIGIN_ATTR_TYPE_IGP)
	var add, remove []*apiutil.Path
	var errs []error
	for about, attribute := range attributes {
		nlri, err := about.nlri(&s.current.config)
		if err != nil {
			errs = append(errs, err)
			continue
		}
		path := &apiutil.Path{Family: bgp.RF_LS, Nlri: nlri.prefix(), Attrs: []bgp.PathAttributeInterface{origin, nextHop, nil}[:2]}
		if attribute == nil {
			remove = append(remove, path)
			continue
		}
		path.Attrs = append(path.Attrs, bgp.NewPathAttributeUnknown(bgp.BGP_ATTR_FLAG_OPTIONAL, bgp.BGP_ATTR_TYPE_LS, attribute))
		add = append(add, path)
	}
	if len(add) > 0 {
		_, err := s.current.AddPath(apiutil.AddPathRequest{Paths: add})
		errs = append(errs, err)
	}
	if len(remove) > 0 {
		errs = append(errs, s.current.DeletePath(apiutil.DeletePathRequest{Paths: remove}))
	}
	return errors.Join(errs...)
}

func (about subject) nlri(config *Config) (rawNLRI, error) {
	const largest = 93
	b := make([]byte, 0, largest)
	node := Node{ASN: config.ASN, BGPRouterID: config.RouterID}
	if about.sid.IsValid() {
		return SIDNLRI{Protocol: protocolDirect, Identifier: config.Identifier, Node: node, SID: about.sid}.AppendBinary(b)
	}
	node.IPv4 = config.RouterID
	if about.path.Originator == (srpolicy.Originator{}) {
		about.path.Originator = srpolicy.Originator{ASN: config.ASN, Address: config.RouterID}
	}
	return PathNLRI{config.Identifier, node, about.policy, about.path}.AppendBinary(b)
}

// rawNLRI lets GoBGP send an NLRI that is already encoded, header included.
type rawNLRI []byte

func (n rawNLRI) prefix() *bgp.LsAddrPrefix {
	return &bgp.LsAddrPrefix{Type: n.Type(), Length: uint16(n.Len()), NLRI: n}
}

func (n rawNLRI) Serialize() ([]byte, error)   { return n[tlvHeader:], nil }
func (n rawNLRI) Len() int                     { return len(n) - tlvHeader }
func (n rawNLRI) Type() bgp.LsNLRIType         { return bgp.LsNLRIType(be.Uint16(n)) }
func (n rawNLRI) String() string               { return hex.EncodeToString(n) } // GoBGP uses it as a key
func (n rawNLRI) DecodeFromBytes([]byte) error { return errors.ErrUnsupported }
