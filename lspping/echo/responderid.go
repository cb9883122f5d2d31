package echo

import "net/netip"

// ResponderID is the P2MP Responder Identifier TLV, which narrows who answers (RFC 6425 §3.2).
type ResponderID struct {
	Addr netip.Addr
	// Path asks every node on the way to the egress Addr, and not only the node that has Addr.
	Path bool
}

const (
	subEgress4 = 1
	subEgress6 = 2
	subNode4   = 3
	subNode6   = 4
)

// decodeResponderID reads the first sub-TLV, the only one that counts. A TLV without sub-TLVs is treated as absent.
func decodeResponderID(m *Message, t TLV) error {
	first := true
	return eachTLV(t.Value, func(sub TLV) error {
		if !first {
			return nil
		}
		first = false
		size := 4
		switch sub.Type {
		case subEgress4, subNode4:
		case subEgress6, subNode6:
			size = 16
		default:
			if sub.mandatory() {
				m.Unknown = append(m.Unknown, t)
			}
			return nil
		}
		return decodeOnce(&m.Responder, sub, func(r *reader) (ResponderID, error) {
			return ResponderID{Addr: r.addr(size), Path: sub.Type <= subEgress6}, nil
		})
	})
}

func (id *ResponderID) encode(w *writer) {
	typ := byFamily[uint16](id.Addr, subNode4, subNode6)
	if id.Path {
		typ = byFamily[uint16](id.Addr, subEgress4, subEgress6)
	}
	w.tlv(typ, func() { w.addr(id.Addr, addrSize(id.Addr)) })
}
