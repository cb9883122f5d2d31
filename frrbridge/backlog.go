package frrbridge

// backlog is a FIFO queue that holds each key at most once.
type backlog[K comparable] struct {
	order  []K
	queued map[K]struct{}
}

func (q *backlog[K]) add(key K) {
	if _, ok := q.queued[key]; ok {
		return
	}
	if q.queued == nil {
		q.queued = map[K]struct{}{}
	}
	q.queued[key] = struct{}{}
	q.order = append(q.order, key)
}

// take removes a batch, small enough to be handled under the lock.
func (q *backlog[K]) take() []K {
	const batch = 512
	n := min(len(q.order), batch)
	keys := q.order[:n:n]
	q.order = q.order[n:]
	if len(q.order) == 0 {
		*q = backlog[K]{}
	}
	for _, key := range keys {
		delete(q.queued, key)
	}
	return keys
}
