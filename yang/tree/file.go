package tree

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/nrpd/nrpd/internal/textfile"
)

// ErrEmptyFile says that a file holds nothing but comments. That is more often
// an accident than a wish to delete everything.
var ErrEmptyFile = errors.New("the file is empty; to ask for an empty configuration, write {} in it")

// DecodeFile reads a whole configuration from YAML or JSON. Either may follow
// RFC 7951, or the short form that leaves out config containers and writes each
// list under its plural name. Top-level keys that start with "x-" are ignored, to
// hold anchors.
//
// check, unless nil, finds further errors in the result, which get their lines too.
// The error is ErrEmptyFile, or else Errors in the order of their lines.
func DecodeFile(root *Schema, name string, content []byte, check func(Node) Errors) (Node, error) {
	text, failure := textfile.ToUTF8(content)
	if failure != nil {
		return root.Empty(), Errors{{File: name, Line: failure.Line, Cause: failure.Cause}}
	}
	doc, ok, errs := readDocument(text, root.longestList())
	if ok && doc.kind == itemNull {
		return root.Empty(), ErrEmptyFile
	}
	result := root.Empty()
	if ok {
		source := textfile.NewSource(text)
		d := decoder{short: true, source: source}
		result.data = d.node(root, &doc)
		if d.sharedSecrets != nil { // Decode again, since an alias may come before its secret.
			d = decoder{short: true, source: source, sharedSecrets: d.sharedSecrets}
			result.data = d.node(root, &doc)
		}
		errs = append(errs, d.errs...)
		if check != nil && !d.full() && !d.abandoned {
			further := slices.DeleteFunc(check(result), func(e *Error) bool { return followsFrom(e, d.gaps) })
			locate(root, &doc, further)
			errs = append(errs, further...)
		}
	}
	if len(errs) == 0 {
		return result, nil
	}
	if found := findTypos(text, !ok && !looksLikeJSON(text)); found != nil {
		errs = found
	}
	slices.SortStableFunc(errs, func(a, b *Error) int { return cmp.Compare(a.Line, b.Line) })
	for _, e := range errs {
		e.File = name
	}
	return root.Empty(), errs[:min(len(errs), maxErrors)]
}

// followsFrom reports whether e may only be the result of an earlier error, such
// as a required leaf that is missing because it is misspelled.
func followsFrom(e *Error, gaps []string) bool {
	path := e.Path.String()
	return slices.ContainsFunc(gaps, func(gap string) bool {
		inGap := path == gap || strings.HasPrefix(path, gap+"/")
		lacksEntry := strings.HasPrefix(gap, path+"[") && strings.HasSuffix(gap, "]")
		return inGap || lacksEntry
	})
}

// locate gives each error the line of its node, or of the nearest one above it.
func locate(root *Schema, doc *item, errs Errors) {
	if len(errs) == 0 {
		return
	}
	lines := map[string]int{}
	for _, e := range errs {
		for i := range e.Path {
			lines[e.Path[:i+1].String()] = 0
		}
	}
	d := decoder{short: true, seen: func(path Path, line int) {
		if known, wanted := lines[path.String()]; wanted && known == 0 {
			lines[path.String()] = line
		}
	}}
	d.node(root, doc)
	for _, e := range errs {
		for i := range e.Path {
			e.Line = cmp.Or(lines[e.Path[:i+1].String()], e.Line)
		}
	}
}

func findTypos(text []byte, badYAML bool) (errs Errors) {
	for typo := range textfile.Slips(text, badYAML) {
		errs.addAt(typo.Line, nil, "%s", typo.Cause)
	}
	return errs
}

func looksLikeJSON(text []byte) bool {
	rest, braced := bytes.CutPrefix(bytes.TrimSpace(text), []byte("{"))
	return braced && bytes.HasPrefix(bytes.TrimSpace(rest), []byte(`"`))
}

func readDocument(text []byte, longestList int) (doc item, ok bool, errs Errors) {
	if !looksLikeJSON(text) {
		return readYAML(text, longestList)
	}
	doc, err := readJSON(text)
	if errs, failed := errors.AsType[Errors](err); failed {
		// JSON with comments or a comma too many is still YAML.
		if doc, ok, yamlErrs := readYAML(text, longestList); ok && yamlErrs == nil {
			return doc, true, nil
		}
		return item{}, false, errs
	}
	return doc, true, nil
}
