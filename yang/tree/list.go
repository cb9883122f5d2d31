package tree

import (
	"slices"
	"sort"
	"strings"
)

// chunkSize is the usual number of entries in a chunk; at twice that it splits.
// Changing an entry copies its chunk and the list's row of chunks, no more.
const chunkSize = 64

// newList sorts entries in place and makes a list of them.
func newList(entries []*data) *data {
	if len(entries) == 0 {
		return nil
	}
	slices.SortFunc(entries, func(a, b *data) int { return strings.Compare(a.text, b.text) })
	list := &data{}
	for chunk := range slices.Chunk(entries, chunkSize) {
		// Each chunk gets a copy. A shared array would keep all entries in memory.
		list.kids = append(list.kids, &data{kids: slices.Clone(chunk)})
	}
	return list
}

// search returns where in a list the entry with the given sort key is or belongs.
func (d *data) search(key string) (chunk, index int, found bool) {
	chunk = sort.Search(len(d.kids)-1, func(i int) bool { return d.kids[i+1].kids[0].text > key })
	index, found = slices.BinarySearchFunc(d.kids[chunk].kids, key,
		func(entry *data, key string) int { return strings.Compare(entry.text, key) })
	return chunk, index, found
}

func (d *data) find(key string) *data {
	if d == nil {
		return nil
	}
	if chunk, index, found := d.search(key); found {
		return d.kids[chunk].kids[index]
	}
	return nil
}

// setEntry returns list with entry under key, or with nothing there if it is nil.
func (e *Editor) setEntry(list *data, key string, entry *data) *data {
	if list == nil {
		if entry == nil {
			return nil
		}
		return newList([]*data{entry})
	}
	c, i, found := list.search(key)
	if found && list.kids[c].kids[i] == entry || !found && entry == nil {
		return list
	}
	list = e.own(list)
	chunk := e.own(list.kids[c])
	list.kids[c] = chunk
	switch {
	case entry == nil:
		chunk.kids = slices.Delete(chunk.kids, i, i+1)
	case found:
		chunk.kids[i] = entry
	default:
		chunk.kids = slices.Insert(chunk.kids, i, entry)
	}
	switch len(chunk.kids) {
	case 0:
		list.kids = slices.Delete(list.kids, c, c+1)
		if len(list.kids) == 0 {
			return nil
		}
	case 2 * chunkSize:
		upper := &data{num: e.id, kids: slices.Clone(chunk.kids[chunkSize:])}
		chunk.kids = slices.Clone(chunk.kids[:chunkSize])
		list.kids = slices.Insert(list.kids, c+1, upper)
	}
	return list
}

// cursor walks the entries of a list.
type cursor struct {
	chunks []*data
	index  int
}

func newCursor(list *data) cursor {
	if list == nil {
		return cursor{}
	}
	return cursor{chunks: list.kids}
}

func (c *cursor) entry() *data {
	if len(c.chunks) == 0 {
		return nil
	}
	return c.chunks[0].kids[c.index]
}

func (c *cursor) next() {
	c.index++
	if c.index == len(c.chunks[0].kids) {
		c.chunks = c.chunks[1:]
		c.index = 0
	}
}

// unshared calls visit for each key whose entry the two lists do not share, until
// visit returns false. It skips a shared chunk without looking inside.
func unshared(before, after *data, visit func(before, after *data) bool) bool {
	if before == after {
		return true
	}
	a, b := newCursor(before), newCursor(after)
	for {
		for a.index == 0 && b.index == 0 && len(a.chunks) > 0 && len(b.chunks) > 0 && a.chunks[0] == b.chunks[0] {
			a.chunks, b.chunks = a.chunks[1:], b.chunks[1:]
		}
		x, y := a.entry(), b.entry()
		switch {
		case x == nil && y == nil:
			return true
		case y == nil || x != nil && x.text < y.text:
			y = nil
			a.next()
		case x == nil || y.text < x.text:
			x = nil
			b.next()
		default:
			a.next()
			b.next()
		}
		if x != y && !visit(x, y) {
			return false
		}
	}
}
