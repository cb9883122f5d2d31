package main

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"strings"

	"github.com/nrpd/nrpd/yang/tree"
)

const pathsIntroduction = `# Paths

<!-- Generated from yang/modules by "go generate ./yang". Do not edit. -->

Every path of the YANG module ` + "`nrpd`" + `, as gNMI names it. You can write a leaf under ` + "`config`" + `. The same leaf
under ` + "`state`" + ` shows the value in use. nrpd reads a *sampled* leaf on request. It can stream all other leaves
on change. [Configuration](configuration.md) shows how to write the same tree in a file.
`

func pathReference(modules string) ([]byte, error) {
	root, err := tree.Compile("nrpd", os.DirFS(modules), "*.yang")
	if err != nil {
		return nil, err
	}
	var b strings.Builder
	b.WriteString(pathsIntroduction)
	for _, top := range root.Children {
		fmt.Fprintf(&b, "\n## %s\n\n%s\n", top.Name, top.Description)
		writeSection(&b, top, "")
	}
	return []byte(b.String()), nil
}

// writeSection writes a table of the leaves of s, and then the sections below it.
func writeSection(b *strings.Builder, s *tree.Schema, parent string) {
	path := parent + "/" + s.Name
	for _, key := range s.Keys {
		path += "[" + key.Name + "=*]"
	}
	var rows []string
	var below []*tree.Schema
	for _, c := range s.Children {
		if c.IsLeaf() || c.Name == "config" || c.Name == "state" {
			rows = append(rows, leafRows(c, "")...)
		} else {
			below = append(below, c)
		}
	}
	if len(rows) > 0 && parent != "" {
		fmt.Fprintf(b, "\n### `%s`\n\n%s%s\n", path, s.Description, bounds(s))
	}
	if len(rows) > 0 {
		b.WriteString("\n| Leaf | Type | Default | Meaning |\n|---|---|---|---|\n" + strings.Join(rows, ""))
	}
	for _, c := range below {
		writeSection(b, c, path)
	}
}

func leafRows(s *tree.Schema, prefix string) (rows []string) {
	if s.IsKey() || s.Mirrors() {
		return nil
	}
	if !s.IsLeaf() {
		for _, c := range s.Children {
			rows = append(rows, leafRows(c, prefix+s.Name+"/")...)
		}
		return rows
	}
	var initial string
	switch {
	case s.Mandatory:
		initial = "required"
	case s.Default.Kind() != tree.NoValue:
		initial = s.Format(s.Default)
	}
	meaning := s.Description + bounds(s)
	if s.Sampled {
		meaning += " *Sampled.*"
	}
	if s.Secret {
		meaning += " *Secret.*"
	}
	escape := strings.NewReplacer("|", `\|`).Replace
	return []string{fmt.Sprintf("| `%s%s` | %s | %s | %s |\n", prefix, s.Name, escape(typeOf(s)), initial, escape(meaning))}
}

func typeOf(s *tree.Schema) string {
	t := s.Type
	text := cmp.Or(strings.Join(t.Enums, ", "), t.Name)
	if t.Bits > 0 {
		text = fmt.Sprintf("int%d", t.Bits)
		if t.Kind == tree.Uint {
			text = "u" + text
		}
	}
	whole := fmt.Sprintf("0..%d", uint64(math.MaxUint64)>>(64-t.Bits))
	switch {
	case t.Range == "" || t.Range == whole:
	case t.Kind == tree.String:
		text = "string of " + t.Range
	default:
		text += " " + t.Range
	}
	if s.Units != "" {
		text += ", " + s.Units
	}
	if s.Kind == tree.LeafList {
		text = "list: " + text
	}
	return text
}

func bounds(s *tree.Schema) string {
	switch {
	case s.MinElements > 0 && s.MaxElements < math.MaxUint64:
		return fmt.Sprintf(" There are %d to %d.", s.MinElements, s.MaxElements)
	case s.MinElements > 0:
		return fmt.Sprintf(" At least %d.", s.MinElements)
	case s.MaxElements < math.MaxUint64:
		return fmt.Sprintf(" At most %d.", s.MaxElements)
	}
	return ""
}
