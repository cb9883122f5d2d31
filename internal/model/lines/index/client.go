package index

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"google.golang.org/grpc"

	"github.com/nrpd/nrpd/internal/model/lines/index/indexpb"
	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
)

const (
	// creationsPerCall keeps a request with the longest names within the server's 4 MiB.
	creationsPerCall = 1024
	// maxAnswerSize has room for MaxItems overlaps with the longest names.
	maxAnswerSize = 128 << 20
)

var largeAnswer = grpc.MaxCallRecvMsgSize(maxAnswerSize)

type client struct{ rpc indexpb.LineIndexClient }

// NewClient returns the source that a daemon serves. Its methods return gRPC's errors
// unchanged, so a daemon of nrpd 0.1 gives the code Unimplemented.
func NewClient(conn grpc.ClientConnInterface) Source {
	return client{indexpb.NewLineIndexClient(conn)}
}

func (c client) Summary(ctx context.Context, node string) (Summary, error) {
	w, err := c.rpc.Summary(ctx, &indexpb.SummaryRequest{Node: node}, largeAnswer)
	if err != nil {
		return Summary{}, err
	}
	switch {
	case len(w.GetNames()) > maxNames || len(w.GetByHeadend()) > MaxItems || len(w.GetByNode()) > MaxItems:
		return Summary{}, badAnswer(errors.New("the summary names too many nodes"))
	case uint64(w.GetChanging())+uint64(w.GetInterrupted()) > uint64(w.GetRecords()):
		return Summary{}, badAnswer(errors.New("the summary has more changes than records"))
	}
	return Summary{
		Records: int(w.GetRecords()), HighestNRP: nrp.ID(w.GetHighestNrp()), Names: w.GetNames(),
		ByHeadend: convertDigests[Digest](w.GetByHeadend()), ByNode: convertDigests[Digest](w.GetByNode()),
		Changing: int(w.GetChanging()), Interrupted: int(w.GetInterrupted()),
	}, nil
}

func (c client) FreeSIDs(ctx context.Context, count int, skip uint32) ([]netip.Addr, error) {
	if err := checkCount("SIDs", count); err != nil {
		return nil, err
	}
	w, err := c.rpc.FreeSIDs(ctx, &indexpb.FreeSIDsRequest{Count: uint32(count), Skip: skip}, largeAnswer)
	if err != nil {
		return nil, err
	}
	sids, err := decodeAll(w.GetSids(), decodeSID)
	switch {
	case err != nil:
		return nil, badAnswer(err)
	case len(sids) > count:
		return nil, badAnswer(fmt.Errorf("it has %d SIDs; want at most %d", len(sids), count))
	case len(setOf(sids)) < len(sids):
		return nil, badAnswer(errors.New("it repeats a SID"))
	}
	return sids, nil
}

func (c client) Taken(ctx context.Context, candidates Identifiers) (Identifiers, error) {
	if err := candidates.check(); err != nil {
		return Identifiers{}, err
	}
	w, err := c.rpc.Taken(ctx, encodeIdentifiers(candidates), largeAnswer)
	if err != nil {
		return Identifiers{}, err
	}
	taken, err := decodeIdentifiers(w)
	if err := cmp.Or(err, allAsked(taken.SIDs, candidates.SIDs), allAsked(taken.NRPs, candidates.NRPs)); err != nil {
		return Identifiers{}, badAnswer(err)
	}
	return taken, nil
}

func (c client) Deleted(ctx context.Context, candidates []Creation) (all []Creation, err error) {
	if err := checkCount("lines", len(candidates)); err != nil {
		return nil, err
	}
	for part := range slices.Chunk(candidates, creationsPerCall) {
		w, err := c.rpc.Deleted(ctx, encodeCreations(part), largeAnswer)
		if err != nil {
			return nil, err
		}
		deleted, err := decodeCreations(w)
		if err := cmp.Or(err, allAsked(deleted, part)); err != nil {
			return nil, badAnswer(err)
		}
		all = append(all, deleted...)
	}
	return all, nil
}

func (c client) Overlaps(ctx context.Context, prefixes []netip.Prefix) ([]Overlap, error) {
	if err := checkPrefixes(prefixes); err != nil {
		return nil, err
	}
	w, err := c.rpc.Overlaps(ctx, &indexpb.Prefixes{Prefixes: encodeAll(prefixes, netip.Prefix.String)}, largeAnswer)
	if err != nil {
		return nil, err
	}
	found, err := decodeAll(w.GetOverlaps(), decodeOverlap)
	asked := encodeAll(found, func(o Overlap) netip.Prefix { return o.Asked })
	if err := cmp.Or(err, allAsked(asked, prefixes)); err != nil {
		return nil, badAnswer(err)
	}
	return found, nil
}

func decodeOverlap(w *indexpb.Overlap) (Overlap, error) {
	both, err := decodeAll([]string{w.GetAsked(), w.GetSteered()}, decodePrefix)
	if err != nil {
		return Overlap{}, err
	}
	if !both[0].Overlaps(both[1]) {
		return Overlap{}, fmt.Errorf("%s does not overlap %s", both[1], both[0])
	}
	return Overlap{both[0], both[1], w.GetColor(), w.GetLine()}, nil
}

func (c client) Reach(ctx context.Context, prefixes []netip.Prefix) ([]Reach, error) {
	if err := checkPrefixes(prefixes); err != nil {
		return nil, err
	}
	w, err := c.rpc.Reach(ctx, &indexpb.Prefixes{Prefixes: encodeAll(prefixes, netip.Prefix.String)}, largeAnswer)
	if err != nil {
		return nil, err
	}
	found, err := decodeAll(w.GetPrefixes(), decodeReach)
	switch {
	case err != nil:
		return nil, badAnswer(err)
	case len(found) != 0 && len(found) != len(prefixes):
		return nil, badAnswer(fmt.Errorf("it is about %d prefixes; want %d", len(found), len(prefixes)))
	}
	return found, nil
}

func decodeReach(w *indexpb.Reach) (r Reach, err error) {
	r = Reach{Routed: w.GetRouted(), Interface: w.GetInterface(), ConnectedInterface: w.GetConnectedInterface()}
	if w.GetConnected() != "" {
		r.Connected, err = decodePrefix(w.GetConnected())
	}
	return r, err
}

// allAsked fails if an answer has an item that the question does not.
func allAsked[T comparable](answer, question []T) error {
	asked := setOf(question)
	for _, v := range answer {
		if !asked.Has(v) {
			return fmt.Errorf("it has %.200q, which was not in the question", fmt.Sprint(v))
		}
	}
	return nil
}

func setOf[T comparable](all []T) (s set.Set[T]) {
	for _, v := range all {
		s.Add(v)
	}
	return s
}

func badAnswer(err error) error {
	return fmt.Errorf("the node's line index gave an invalid answer: %w", err)
}
