package index

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/nrpd/nrpd/internal/set"
	"github.com/nrpd/nrpd/nrp"
)

// maxRemembered limits the tombstones, and separately the freed addresses.
const maxRemembered = 1 << 16

// These keys, and their values, are part of the store's format.
const (
	// highestKey has 4 bytes in network order.
	highestKey = "highest-nrp"
	// tombstonePrefix is followed by a serial number in 16 hexadecimal digits. The value is JSON.
	tombstonePrefix = "deleted/"
	// freedPrefix is followed by an address. The value is Unix nanoseconds, as 8 bytes in network order.
	freedPrefix = "freed/"
)

// memory is what a node knows of the lines and SIDs that it no longer has.
type memory struct {
	journal    *journal
	highestNRP nrp.ID
	tombstones *tombstones
	freed      *freedSIDs
	// onlyProposed holds addresses to which no packet was ever sent. It is not
	// stored, so after a restart they count as used.
	onlyProposed set.Set[netip.Addr]
}

func loadMemory(store Store, now time.Time, log *slog.Logger) (*memory, error) {
	j, stored, err := openJournal(store)
	if err != nil {
		return nil, err
	}
	m := &memory{journal: j, tombstones: newTombstones(j), freed: newFreedSIDs(j)}
	var freed []freedSID
	var damaged []error
	for _, key := range slices.Sorted(maps.Keys(stored)) {
		if err := m.decode(key, stored[key], &freed); err != nil {
			damaged = append(damaged, fmt.Errorf("entry %.80q: %w", key, err))
		}
	}
	m.freed.restore(freed, now)
	if len(damaged) > 0 {
		log.Warn("skipped damaged entries in the memory of past lines", "count", len(damaged), "first", damaged[0])
	}
	return m, nil
}

func (m *memory) decode(key string, value []byte, freed *[]freedSID) error {
	switch {
	case key == highestKey:
		if len(value) != 4 {
			return fmt.Errorf("the NRP has %d bytes; want 4", len(value))
		}
		m.highestNRP = nrp.ID(binary.BigEndian.Uint32(value))
		return nil
	case strings.HasPrefix(key, tombstonePrefix):
		return m.tombstones.restore(key, value)
	case strings.HasPrefix(key, freedPrefix):
		f, err := decodeFreed(key, value)
		if err == nil {
			*freed = append(*freed, f)
		}
		return err
	}
	return errors.New("its kind is unknown")
}

func (m *memory) raiseNRP(id nrp.ID) {
	if id > m.highestNRP {
		m.highestNRP = id
		m.journal.put(highestKey, binary.BigEndian.AppendUint32(nil, uint32(id)))
	}
}
