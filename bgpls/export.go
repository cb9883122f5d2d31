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

// exportKey identifies an advertised NLRI: either a candidate path or a SID.
type exportKey struct {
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
	s.export(exportKey{policy: policy, path: path.ID}, attribute)
	return err
}

// WithdrawPath undoes AdvertisePath.
func (s *Speaker) WithdrawPath(policy srpolicy.Key, id srpolicy.PathID) {
	s.export(exportKey{policy: policy, path: id}, nil)
}

// AdvertiseSID reports one of this node's SRv6 SIDs with its endpoint behavior,
// which must not be zero.
func (s *Speaker) AdvertiseSID(sid netip.Addr, behavior uint16) {
	var attribute writer
	writeSIDDetails(&attribute, behavior, srpolicy.Structure{})
	s.export(exportKey{sid: sid}, attribute)
}

// WithdrawSID undoes AdvertiseSID.
func (s *Speaker) WithdrawSID(sid netip.Addr) { s.export(exportKey{sid: sid}, nil) }

func (s *Speaker) export(key exportKey, attribute []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if bytes.Equal(s.exports[key], attribute) {
		return
	}
	if attribute == nil {
		delete(s.exports, key)
	} else {
		s.exports[key] = attribute
	}
	if s.current != nil {
		s.unsent[key] = struct{}{}
		s.wake.Raise()
	}
}

// send passes the changed exports to GoBGP.
func (s *Speaker) send() error {
	s.mu.Lock()
	attributes := make(map[exportKey][]byte, len(s.unsent))
	for key := range s.unsent {
		attributes[key] = s.exports[key]
	}
	s.unsent = map[exportKey]struct{}{}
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
	for key, attribute := range attributes {
		nlri, err := key.nlri(&s.current.config)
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

func (key exportKey) nlri(config *Config) (rawNLRI, error) {
	const largest = 93
	b := make([]byte, 0, largest)
	node := Node{ASN: config.ASN, BGPRouterID: config.RouterID}
	if key.sid.IsValid() {
		return SIDNLRI{Protocol: protocolDirect, Identifier: config.Identifier, Node: node, SID: key.sid}.AppendBinary(b)
	}
	node.IPv4 = config.RouterID
	if key.path.Originator == (srpolicy.Originator{}) {
		key.path.Originator = srpolicy.Originator{ASN: config.ASN, Address: config.RouterID}
	}
	return PathNLRI{config.Identifier, node, key.policy, key.path}.AppendBinary(b)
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
