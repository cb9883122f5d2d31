package metrics

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/nrpd/nrpd/yang/tree"
)

var (
	helpEscaper  = strings.NewReplacer(`\`, `\\`, "\n", `\n`)
	labelEscaper = strings.NewReplacer(`\`, `\\`, "\n", `\n`, `"`, `\"`)
)

// A seriesWriter writes one family in Prometheus's text format as it walks the
// tree. The client library would first build and sort all series in memory,
// and a large router has a million.
type seriesWriter struct {
	family
	out     io.Writer
	started bool
	line    []byte
}

func (f family) write(out io.Writer, root tree.Node) error {
	w := seriesWriter{family: f, out: out}
	return w.walk(root, f.path, f.labels, nil)
}

// walk follows path from n. pairs are the labels so far, each with a comma after it.
func (w *seriesWriter) walk(n tree.Node, path []*tree.Schema, labels []string, pairs []byte) error {
	switch {
	case !n.Exists():
		return nil
	case len(path) == 0:
		return w.series(n, pairs)
	case path[0].Kind != tree.List:
		return w.walk(n.At(path[0]), path[1:], labels, pairs)
	}
	keys := path[0].Keys
	above := len(pairs)
	for entry := range n.At(path[0]).Entries() {
		pairs = pairs[:above]
		for i, key := range keys {
			pairs = appendLabel(pairs, labels[i], entry.At(key).Value())
		}
		if err := w.walk(entry, path[1:], labels[len(keys):], pairs); err != nil {
			return err
		}
	}
	return nil
}

func appendLabel(pairs []byte, name string, v tree.Value) []byte {
	pairs = append(append(pairs, name...), `="`...)
	return append(append(pairs, labelEscaper.Replace(strings.ToValidUTF8(v.String(), "\ufffd"))...), `",`...)
}

func (w *seriesWriter) series(leaf tree.Node, pairs []byte) error {
	line := w.line[:0]
	v := leaf.Value()
	if !w.started {
		w.started = true
		line = fmt.Appendf(line, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", w.name, helpEscaper.Replace(leaf.Schema().Description), w.kind)
	}
	if v.Kind() == tree.String { // An enumeration is 1, with its value as a label.
		pairs = appendLabel(pairs, "value", v)
		v = tree.UintValue(1)
	}
	line = append(line, w.name...)
	if len(pairs) > 0 {
		line = append(append(append(line, '{'), pairs[:len(pairs)-1]...), '}')
	}
	line = append(line, ' ')
	switch {
	case v.Kind() == tree.Int:
		line = strconv.AppendFloat(line, float64(v.Int())/w.perUnit, 'f', -1, 64)
	case w.perUnit != 1:
		line = strconv.AppendFloat(line, float64(v.Uint())/w.perUnit, 'f', -1, 64)
	default:
		line = strconv.AppendUint(line, v.Uint(), 10)
	}
	line = append(line, '\n')
	w.line = line
	_, err := w.out.Write(w.line)
	return err
}
