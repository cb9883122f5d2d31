package tree

import "fmt"

// Limits on a JSON or YAML document.
const (
	maxDepth = 32
	// maxValues counts scalars, lists and mappings, with YAML's aliases expanded.
	maxValues = 8_000_000
)

var (
	errTooDeep = fmt.Errorf("nested more than %d deep", maxDepth)
	errTooMany = fmt.Errorf("more than %d values", maxValues)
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
	line  int32
	kind  itemKind
}
