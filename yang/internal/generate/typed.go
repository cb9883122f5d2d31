package main

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"go/format"
	"os"
	"reflect"
	"slices"
	"text/template"

	"github.com/nrpd/nrpd/yang/tree"
)

//go:embed typed.tmpl
var typedTemplate string

// typedPackage is all that the template needs.
type typedPackage struct {
	Nodes []typedNode
	Enums []typedEnum
}

// typedNode is a container or a list entry.
type typedNode struct {
	Name, Path string
	// List is the YANG name of an entry's list. It is empty for a container.
	List                                       string
	Keys, Leaves, LeafLists, Containers, Lists []typedChild
}

// typedChild becomes a method of its parent's view and path.
type typedChild struct {
	goValue
	Method, Parameter, Name string
	// List is the YANG name of the list in the container Name.
	List string
}

type typedEnum struct {
	Name   string
	Values []string
}

// typedViews generates the views and paths of package typed.
func typedViews(modules string) ([]byte, error) {
	root, err := tree.Compile("nrpd", os.DirFS(modules), "*.yang")
	if err != nil {
		return nil, err
	}
	var p typedPackage
	if err := p.addNode(root); err != nil {
		return nil, err
	}
	t, err := template.New("typed").Funcs(template.FuncMap{"exported": exported}).Parse(typedTemplate)
	if err != nil {
		return nil, err
	}
	var code bytes.Buffer
	if err := t.Execute(&code, p); err != nil {
		return nil, err
	}
	return format.Source(code.Bytes())
}

// addNode adds a container or list, and all that is below it.
func (p *typedPackage) addNode(s *tree.Schema) error {
	node := typedNode{Name: cmp.Or(typeName(s), "Root"), Path: s.String()}
	if s.Kind == tree.List {
		node.List = s.Name
		node.Keys = make([]typedChild, len(s.Keys))
	}
	for _, c := range s.Children {
		if err := p.addChild(&node, c); err != nil {
			return err
		}
	}
	i := slices.IndexFunc(p.Nodes, func(other typedNode) bool { return other.Name == node.Name })
	if i < 0 {
		p.Nodes = append(p.Nodes, node)
		return nil
	}
	node.Path = p.Nodes[i].Path
	if !reflect.DeepEqual(node, p.Nodes[i]) {
		return fmt.Errorf("%s and %s differ, but both get the Go type %s", s, node.Path, node.Name)
	}
	p.Nodes[i].Path += " and " + s.String()
	return nil
}

func (p *typedPackage) addChild(parent *typedNode, s *tree.Schema) error {
	child := typedChild{Method: exported(s.Name), Parameter: parameter(s.Name), Name: s.Name}
	if list := wrappedList(s); list != nil {
		child.Type = typeName(list)
		child.List = list.Name
		parent.Lists = append(parent.Lists, child)
		return p.addNode(list)
	}
	switch s.Kind {
	case tree.List:
		return fmt.Errorf("%s: a list must be the only child of a container", s)
	case tree.Container:
		child.Type = typeName(s)
		parent.Containers = append(parent.Containers, child)
		return p.addNode(s)
	}
	var err error
	child.goValue, err = valueOf(s)
	if err != nil {
		return err
	}
	switch {
	case s.IsKey():
		parent.Keys[slices.Index(s.Parent.Keys, s)] = child
	case s.Kind == tree.Leaf:
		parent.Leaves = append(parent.Leaves, child)
	default:
		parent.LeafLists = append(parent.LeafLists, child)
	}
	return p.addEnum(s)
}

func (p *typedPackage) addEnum(leaf *tree.Schema) error {
	if leaf.Type.Enums == nil {
		return nil
	}
	enum := typedEnum{enumName(leaf), leaf.Type.Enums}
	i := slices.IndexFunc(p.Enums, func(other typedEnum) bool { return other.Name == enum.Name })
	switch {
	case i < 0:
		p.Enums = append(p.Enums, enum)
	case !slices.Equal(p.Enums[i].Values, enum.Values):
		return fmt.Errorf("%s: another enumeration has the Go type %s; give this one a typedef", leaf, enum.Name)
	}
	return nil
}
