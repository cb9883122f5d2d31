package tree

import (
	"cmp"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

// Compile reads a module, and all that it includes, from the files that match a
// pattern, and returns the schema of its root.
//
// It refuses the constraints that [Validate] cannot enforce: must, when and unique,
// and a leafref in configuration that requires an instance and has a predicate or
// a default.
func Compile(module string, fsys fs.FS, pattern string) (*Schema, error) {
	files, err := fs.Glob(fsys, pattern)
	if err != nil {
		return nil, err
	}
	modules := yang.NewModules()
	for _, name := range files {
		text, err := fs.ReadFile(fsys, name)
		if err != nil {
			return nil, err
		}
		if err := modules.Parse(string(text), name); err != nil {
			return nil, fmt.Errorf("parse %s: %w", name, err)
		}
	}
	if errs := modules.Process(); len(errs) > 0 {
		return nil, fmt.Errorf("module %s: %w", module, errs[0])
	}
	source := modules.Modules[module]
	if source == nil {
		return nil, fmt.Errorf("no module %s among the sources", module)
	}
	if err := checkModuleConstraints(source); err != nil {
		return nil, err
	}
	root := &Schema{Module: module, Config: true}
	if err := root.compileChildren(yang.ToEntry(source)); err != nil {
		return nil, err
	}
	// Top-level nodes come in the order in which their submodules are included.
	rank := func(s *Schema) int {
		home := yang.RootNode(yang.ToEntry(source).Dir[s.Name].Node).Name
		return slices.IndexFunc(source.Include, func(i *yang.Include) bool { return i.Name == home })
	}
	slices.SortStableFunc(root.Children, func(a, b *Schema) int { return rank(a) - rank(b) })
	for i, c := range root.Children {
		c.index = i
	}
	if err := root.compileReferences(root, yang.ToEntry(source)); err != nil {
		return nil, err
	}
	return root, nil
}

func (s *Schema) compileChildren(e *yang.Entry) error {
	s.byName = make(map[string]*Schema, len(e.Dir))
	for i, entry := range inSourceOrder(e) {
		c := &Schema{
			Name: entry.Name, Module: s.Module, Parent: s, index: i,
			Description: strings.Join(strings.Fields(entry.Description), " "),
			Config:      !entry.ReadOnly(),
			Sampled:     s.Sampled || hasExtension(entry, "sampled"),
			Secret:      hasExtension(entry, "secret"),
			Mandatory:   entry.Mandatory == yang.TSTrue,
			MaxElements: math.MaxUint64,
		}
		if err := c.compile(entry); err != nil {
			return err
		}
		s.Children = append(s.Children, c)
		s.byName[c.Name] = c
		s.hasSecret = s.hasSecret || c.hasSecret
	}
	for _, name := range strings.Fields(e.Key) {
		s.Keys = append(s.Keys, s.byName[name])
	}
	s.config, s.state = s.byName["config"], s.byName["state"]
	if s.config != nil {
		for _, key := range s.Keys {
			key.twin = s.config.byName[key.Name]
		}
		if s.state != nil {
			for _, leaf := range s.state.Children {
				leaf.twin = s.config.byName[leaf.Name]
			}
		}
	}
	return nil
}

func (s *Schema) compile(e *yang.Entry) error {
	if err := checkEntryConstraints(e); err != nil {
		return fmt.Errorf("%s: %w", s, err)
	}
	if e.ListAttr != nil {
		s.MinElements, s.MaxElements = e.ListAttr.MinElements, e.ListAttr.MaxElements
	}
	switch {
	case e.IsList() && e.Key != "":
		s.Kind = List
		return s.compileChildren(e)
	case e.IsContainer():
		return s.compileChildren(e)
	case e.IsLeaf():
		s.Kind = Leaf
	case e.IsLeafList():
		s.Kind = LeafList
	default:
		return fmt.Errorf("%s: choices and lists without keys are not supported", s)
	}
	var err error
	s.Type, s.Units, err = compileType(e)
	if err != nil {
		return fmt.Errorf("%s: %w", s, err)
	}
	s.hasSecret = s.Secret
	if defaults := e.DefaultValues(); len(defaults) > 0 {
		if s.Kind == LeafList {
			return fmt.Errorf("%s: defaults of leaf-lists are not supported", s)
		}
		s.Default, err = s.Parse(defaults[0])
		if err != nil {
			return fmt.Errorf("%s: default: %w", s, err)
		}
		s.defaultData = s.Default.data()
	}
	return nil
}

// inSourceOrder lists the children of e as they are written, which goyang does
// not keep. The contents of groupings come before what is written in place.
func inSourceOrder(e *yang.Entry) []*yang.Entry {
	type placed struct {
		entry         *yang.Entry
		inPlace, line int
	}
	var all []placed
	for _, c := range e.Dir {
		p := placed{entry: c}
		if c.Node.ParentNode() == e.Node {
			p.inPlace = 1
		}
		// A location reads file:line:column.
		if parts := strings.Split(c.Node.Statement().Location(), ":"); len(parts) > 2 {
			_, _ = fmt.Sscan(parts[len(parts)-2], &p.line) // Without a line, the name sets the order.
		}
		all = append(all, p)
	}
	slices.SortFunc(all, func(a, b placed) int {
		return cmp.Or(a.inPlace-b.inPlace, a.line-b.line, strings.Compare(a.entry.Name, b.entry.Name))
	})
	entries := make([]*yang.Entry, len(all))
	for i, p := range all {
		entries[i] = p.entry
	}
	return entries
}

func hasExtension(e *yang.Entry, name string) bool {
	return slices.ContainsFunc(e.Exts, func(s *yang.Statement) bool { return strings.HasSuffix(s.Keyword, ":"+name) })
}
