package neighbors

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/nrpd/nrpd/srv6"
)

// maxBystanders limits the cards that are remembered for one peer. The oldest goes first.
const maxBystanders = 2 * maxRouters

// memory is what a follower knows of a link's cards. It outlasts a restart.
type memory struct {
	// card is the router's. It is zero until one has answered at the configured next hop, or passed a challenge.
	card mac
	// bystanders answered while the router's card did, so none of them replaces it. Even one
	// that passes a challenge may be another port, or another router with an anycast address.
	bystanders []mac
	// changed is set until the archive has taken the change.
	changed bool
}

func (m *memory) isBystander(card mac) bool { return slices.Contains(m.bystanders, card) }

func (m *memory) setCard(card mac) {
	if card != m.card {
		m.card = card
		m.bystanders = slices.DeleteFunc(m.bystanders, func(other mac) bool { return other == card })
		m.changed = true
	}
}

func (m *memory) addBystander(card mac) {
	if card == m.card || m.isBystander(card) {
		return
	}
	if len(m.bystanders) == maxBystanders {
		m.bystanders = slices.Delete(m.bystanders, 0, 1)
	}
	m.bystanders = append(m.bystanders, card)
	m.changed = true
}

// encode gives the router's MAC and then the bystanders'. This is part of the store's format.
func (m *memory) encode() []byte {
	b := slices.Clone(m.card[:])
	for _, card := range m.bystanders {
		b = append(b, card[:]...)
	}
	return b
}

// decodeMemory returns an empty memory for a value that it cannot read.
func decodeMemory(b []byte) (m memory) {
	const size = len(mac{})
	if len(b) == 0 || len(b)%size != 0 {
		return m
	}
	m.card = mac(b)
	for card := range slices.Chunk(b[size:], size) {
		m.addBystander(mac(card))
	}
	m.changed = false
	return m
}

// Bucket is a store.Bucket.
type Bucket interface {
	Load() (map[string][]byte, error)
	Save(changed map[string][]byte) error
}

// An archive keeps the followers' memories on disk. Following goes on if the disk fails.
type archive struct {
	bucket Bucket
	log    *slog.Logger
	// unclaimed is what an earlier daemon stored, until the first flush.
	unclaimed, unsaved map[string][]byte
	failing            bool
}

func openArchive(bucket Bucket, log *slog.Logger) *archive {
	stored, err := bucket.Load()
	if err != nil {
		log.Warn("cannot read the stored cards of neighbors", "error", err)
	}
	return &archive{bucket: bucket, log: log, unclaimed: stored, unsaved: map[string][]byte{}}
}

// archiveKey is part of the store's format.
func archiveKey(p srv6.Peer) string { return fmt.Sprint(p.Interface, " ", p.NextHop, " ", p.Router) }

func (a *archive) claim(peer srv6.Peer) memory {
	key := archiveKey(peer)
	defer delete(a.unclaimed, key)
	return decodeMemory(a.unclaimed[key])
}

func (a *archive) keep(peer srv6.Peer, m *memory) {
	if m.changed {
		a.unsaved[archiveKey(peer)] = m.encode()
		m.changed = false
	}
}

func (a *archive) forget(peer srv6.Peer) { a.unsaved[archiveKey(peer)] = nil }

// flush writes the changes, and deletes what no peer has claimed. The next call repeats a failed write.
func (a *archive) flush() {
	for key := range a.unclaimed {
		a.unsaved[key] = nil
	}
	a.unclaimed = nil
	err := a.bucket.Save(a.unsaved)
	if err == nil {
		clear(a.unsaved)
	} else if !a.failing {
		a.log.Warn("cannot store the cards of neighbors", "error", err)
	}
	a.failing = err != nil
}
