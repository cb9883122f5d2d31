package index

import "github.com/nrpd/nrpd/internal/set"

// A Store is a durable map.
type Store interface {
	Load() (map[string][]byte, error)
	// Save writes the given entries, all or none. An empty value deletes one.
	Save(changed map[string][]byte) error
}

// journal collects the changes that the store does not have yet.
type journal struct {
	store Store // This is nil if nothing is stored.
	// stored has the store's keys. It keeps pending from growing while writes fail.
	stored  set.Set[string]
	pending map[string][]byte
	// due is set if pending has something that is worth a write of its own.
	due bool
}

func openJournal(store Store) (*journal, map[string][]byte, error) {
	j := &journal{store: store, pending: map[string][]byte{}}
	if store == nil {
		return j, nil, nil
	}
	entries, err := store.Load()
	for key := range entries {
		j.stored.Add(key)
	}
	return j, entries, err
}

func (j *journal) put(key string, value []byte) {
	if j.store != nil {
		j.pending[key] = value
		j.due = true
	}
}

// remove deletes an entry that would be wrong after a restart.
func (j *journal) remove(key string) {
	j.expire(key)
	j.due = j.due || j.stored.Has(key)
}

// expire deletes an entry that a restart would drop anyway, so it waits for another write.
func (j *journal) expire(key string) {
	delete(j.pending, key)
	if j.stored.Has(key) {
		j.pending[key] = nil
	}
}

func (j *journal) save() error {
	if !j.due || len(j.pending) == 0 {
		j.due = false
		return nil
	}
	if err := j.store.Save(j.pending); err != nil {
		return err
	}
	for key, value := range j.pending {
		if value == nil {
			delete(j.stored, key)
		} else {
			j.stored.Add(key)
		}
	}
	j.pending = map[string][]byte{}
	j.due = false
	return nil
}
