package index

import (
	"container/list"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/nrpd/nrpd/internal/model/lines"
	"github.com/nrpd/nrpd/nrp"
)

// tombstone stands for a deleted line. It has only its ID once another line has had its name and NRP.
type tombstone struct {
	ID   lines.ID `json:"id,omitempty"`
	Name string   `json:"name,omitempty"`
	From string   `json:"from,omitempty"`
	NRP  nrp.ID   `json:"nrp,omitempty"`

	serial uint64
	place  *list.Element
}

func (t *tombstone) key() string { return fmt.Sprintf("%s%016x", tombstonePrefix, t.serial) }

type nameAndNRP struct {
	name string
	nrp  nrp.ID
}

// tombstones remembers the lines that were deleted last.
type tombstones struct {
	journal *journal
	// order holds *tombstone values, the oldest first.
	order      list.List
	lastSerial uint64
	byID       map[lines.ID]*tombstone
	byName     map[nameAndNRP]*tombstone
}

func newTombstones(j *journal) *tombstones {
	return &tombstones{journal: j, byID: map[lines.ID]*tombstone{}, byName: map[nameAndNRP]*tombstone{}}
}

// restore takes the stored entries in the order of their keys.
func (ts *tombstones) restore(key string, value []byte) error {
	serial, err := strconv.ParseUint(strings.TrimPrefix(key, tombstonePrefix), 16, 64)
	t := &tombstone{serial: serial}
	if err != nil || t.key() != key {
		return errors.New("the key is not a serial number")
	}
	if err := json.Unmarshal(value, t); err != nil {
		return err
	}
	if t.ID == "" && t.Name == "" {
		return errors.New("it names no line")
	}
	ts.push(t)
	return nil
}

func (ts *tombstones) hasID(id lines.ID) bool { return ts.byID[id] != nil }

func (ts *tombstones) match(c Creation) bool {
	t := ts.byName[nameAndNRP{c.Name, c.NRP}]
	return ts.hasID(c.ID) || t != nil && c.same(Creation{t.ID, t.Name, t.From, t.NRP})
}

func (ts *tombstones) add(c Creation) {
	t := &tombstone{ID: c.ID, Name: c.Name, From: c.From, NRP: c.NRP, serial: ts.lastSerial + 1}
	// After a damaged key, the next number may be in use.
	for ts.journal.stored.Has(t.key()) {
		t.serial++
	}
	ts.push(t)
	ts.write(t)
}

// supersede keeps an earlier line's tombstone from matching by the name and NRP of
// this line. nrpd 0.1 uses both again, and has no ID to tell the two apart.
func (ts *tombstones) supersede(c Creation) {
	key := nameAndNRP{c.Name, c.NRP}
	switch t := ts.byName[key]; {
	case t == nil:
	case t.ID == "":
		ts.remove(t)
	case t.ID != c.ID:
		delete(ts.byName, key)
		*t = tombstone{ID: t.ID, serial: t.serial, place: t.place}
		ts.write(t)
	}
}

func (ts *tombstones) push(t *tombstone) {
	if old := ts.byID[t.ID]; old != nil {
		ts.remove(old)
	}
	if t.ID != "" {
		ts.byID[t.ID] = t
	}
	if t.Name != "" {
		ts.supersede(Creation{t.ID, t.Name, t.From, t.NRP})
		ts.byName[nameAndNRP{t.Name, t.NRP}] = t
	}
	ts.lastSerial = t.serial
	t.place = ts.order.PushBack(t)
	if ts.order.Len() > maxRemembered {
		ts.remove(ts.order.Front().Value.(*tombstone))
	}
}

func (ts *tombstones) remove(t *tombstone) {
	ts.order.Remove(t.place)
	delete(ts.byID, t.ID)
	delete(ts.byName, nameAndNRP{t.Name, t.NRP})
	ts.journal.remove(t.key())
}

func (ts *tombstones) write(t *tombstone) {
	value, _ := json.Marshal(t) // Strings and numbers always encode.
	ts.journal.put(t.key(), value)
}
