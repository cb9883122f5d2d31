package tree

import "fmt"

// Limits on a JSON or YAML document.
const (
	maxDepth = 32
	// maxValues counts scalars, lists and mappings, with YAML's aliases expanded.
	maxValues = 8_000_000
	// maxKeys bounds a mapping of JSON, and shortList a list whose schema allows
	// fewer entries. Up to there, each mistake gets an error of its own.
	maxKeys   = 1024
	shortList = 1024
)

var (
	errTooDeep = fmt.Errorf("nested more than %d deep", maxDepth)
	errTooMany = fmt.Errorf("more than %d values", maxValues)

	errTooManyKeys = fmt.Errorf("a mapping has more than %d keys", maxKeys)
)

type itemKind uint8

const (
	itemNull itemKind = iota
	itemString
	itemBare // a number or boolean of JSON, or an unquoted scalar of YAML
	itemObject
	itemArray
)

func (k itemKind) String() string {
	return [...]string{"nothing", "a single value", "a single value", "a mapping", "a list"}[k]
}

// item is a piece of a JSON or YAML document, before the schema gives it meaning.
type item struct {
	name  string // as a member of an object
	text  string
	items []item
	// later replaces items in a large list or mapping, which is read on demand.
	later *deferred
	line  int32
	kind  itemKind
	// shared is set for a single value that has an anchor, and for its aliases.
	shared bool
	// plain is set for a single value of YAML that has no quotes.
	plain bool
}

func (it *item) len() int {
	if it.later != nil {
		return it.later.members
	}
	return len(it.items)
}

// each yields the members of a list or mapping. Each is valid until the next.
func (it *item) each(yield func(*item) bool) {
	if it.later != nil {
		it.later.each(yield)
		return
	}
	for i := range it.items {
		if !yield(&it.items[i]) {
			return
		}
	}
}

func (it *item) firstName() string {
	for member := range it.each {
		return member.name
	}
	return ""
}
