package index

import (
	"fmt"
	"net/netip"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/internal/model/lines/index/indexpb"
	"github.com/nrpd/nrpd/nrp"
)

// This file converts the values that both the server and the client send and receive.

func encodeAll[T, W any](all []T, encode func(T) W) (encoded []W) {
	for _, v := range all {
		encoded = append(encoded, encode(v))
	}
	return encoded
}

func decodeAll[W, T any](all []W, decode func(W) (T, error)) (decoded []T, err error) {
	if len(all) > MaxItems {
		return nil, fmt.Errorf("a list has %d items, and the limit is %d", len(all), MaxItems)
	}
	for _, w := range all {
		v, err := decode(w)
		if err != nil {
			return nil, err
		}
		decoded = append(decoded, v)
	}
	return decoded, nil
}

func decodeSID(text string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil || !addr.Is6() || addr.Zone() != "" {
		return addr, fmt.Errorf("SID %.60q is not an IPv6 address", text)
	}
	return addr, nil
}

func decodePrefix(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, fmt.Errorf("%.60q is not a prefix", text)
	}
	return prefix, nil
}

func encodeIdentifiers(ids Identifiers) *indexpb.Identifiers {
	return &indexpb.Identifiers{
		Sids: encodeAll(ids.SIDs, netip.Addr.String),
		Nrps: encodeAll(ids.NRPs, func(id nrp.ID) uint32 { return uint32(id) }),
	}
}

func decodeIdentifiers(w *indexpb.Identifiers) (ids Identifiers, err error) {
	ids.SIDs, err = decodeAll(w.GetSids(), decodeSID)
	if err != nil {
		return ids, err
	}
	ids.NRPs, err = decodeAll(w.GetNrps(), func(id uint32) (nrp.ID, error) { return nrp.ID(id), nil })
	return ids, err
}

func encodeCreations(all []Creation) *indexpb.Creations {
	return &indexpb.Creations{Lines: encodeAll(all, func(c Creation) *indexpb.Creation {
		return &indexpb.Creation{Id: string(c.ID), Name: c.Name, From: c.From, Nrp: uint32(c.NRP)}
	})}
}

func decodeCreations(w *indexpb.Creations) ([]Creation, error) {
	return decodeAll(w.GetLines(), func(c *indexpb.Creation) (Creation, error) {
		return Creation{lines.ID(c.GetId()), c.GetName(), c.GetFrom(), nrp.ID(c.GetNrp())}, nil
	})
}

func convertDigests[To, From ~uint64](digests map[string]From) map[string]To {
	converted := make(map[string]To, len(digests))
	for node, digest := range digests {
		converted[node] = To(digest)
	}
	return converted
}
