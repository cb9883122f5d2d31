package typed_test

import (
	"bytes"
	"encoding/json"
	"go/ast"
	"go/constant"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/yang/tree"
)

// These tests check how the rest of nrpd uses the model.

const (
	module       = "github.com/nrpd/nrpd/"
	treePackage  = module + "yang/tree"
	typedPackage = module + "internal/model/typed"
)

// methodUse is a place where non-test code calls a method, or takes it as a value.
type methodUse struct {
	// user is the package that has the code, and owner that of the receiver's type.
	user, owner, receiver, method string
	place                         token.Position
	// literal is the first argument, if that is or starts with a constant string.
	literal string
	// lookedUp is set if In is called on the result, as in path.Name().In(root).
	lookedUp bool
}

type listedPackage struct {
	ImportPath, Dir, Export string
	GoFiles, Deps           []string
}

// listPrograms returns the packages of nrpd and nrpctl, with their compiled types.
func listPrograms() (map[string]listedPackage, error) {
	cmd := exec.Command("go", "list", "-export", "-deps", "-json=ImportPath,Dir,Export,GoFiles,Deps", module+"cmd/nrpd", module+"cmd/nrpctl")
	cmd.Stderr = os.Stderr
	output, err := cmd.Output()
	if err != nil {
		return nil, err
	}
	packages := map[string]listedPackage{}
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var p listedPackage
		if err := decoder.Decode(&p); err != nil {
			return nil, err
		}
		packages[p.ImportPath] = p
	}
	return packages, nil
}

var methodUses = sync.OnceValues(func() ([]methodUse, error) {
	packages, err := listPrograms()
	if err != nil {
		return nil, err
	}
	files := token.NewFileSet()
	config := types.Config{Importer: importer.ForCompiler(files, "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(packages[path].Export)
	})}
	var all []methodUse
	for _, p := range packages {
		if p.ImportPath == typedPackage || !slices.Contains(p.Deps, treePackage) {
			continue
		}
		uses, err := usesIn(p, files, config)
		if err != nil {
			return nil, err
		}
		all = append(all, uses...)
	}
	return all, nil
})

func usesIn(p listedPackage, files *token.FileSet, config types.Config) ([]methodUse, error) {
	var parsed []*ast.File
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(files, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		parsed = append(parsed, file)
	}
	info := &types.Info{Selections: map[*ast.SelectorExpr]*types.Selection{}, Types: map[ast.Expr]types.TypeAndValue{}}
	if _, err := config.Check(p.ImportPath, files, parsed, info); err != nil {
		return nil, err
	}
	literals := map[ast.Expr]string{}
	lookedUp := map[ast.Expr]bool{}
	for expr := range info.Selections {
		if call, ok := expr.X.(*ast.CallExpr); ok && expr.Sel.Name == "In" {
			lookedUp[call.Fun] = true
		}
	}
	for expr := range info.Types {
		if call, ok := expr.(*ast.CallExpr); ok && len(call.Args) > 0 {
			literals[call.Fun] = leadingConstant(info, call.Args[0])
		}
	}
	var uses []methodUse
	for expr, selection := range info.Selections {
		receiver := selection.Recv()
		if pointer, ok := receiver.(*types.Pointer); ok {
			receiver = pointer.Elem()
		}
		if named, ok := types.Unalias(receiver).(*types.Named); ok && named.Obj().Pkg() != nil {
			uses = append(uses, methodUse{
				user: p.ImportPath, owner: named.Obj().Pkg().Path(), receiver: named.Obj().Name(), method: expr.Sel.Name,
				place: files.Position(expr.Pos()), literal: literals[expr], lookedUp: lookedUp[expr],
			})
		}
	}
	return uses, nil
}

func leadingConstant(info *types.Info, expr ast.Expr) string {
	if value := info.Types[expr].Value; value != nil && value.Kind() == constant.String {
		return constant.StringVal(value)
	}
	if sum, ok := expr.(*ast.BinaryExpr); ok {
		return leadingConstant(info, sum.X)
	}
	return ""
}

func TestNoPathIsWrittenAsAString(t *testing.T) {
	uses, err := methodUses()
	check(t, err)
	for _, use := range uses {
		if use.owner != treePackage || strings.HasPrefix(use.user, module+"yang") || use.user == module+"gnmi" {
			continue
		}
		switch name := use.receiver + "." + use.method; name {
		case "Schema.Child":
			// It does not panic, so code that walks any schema may use it, and may
			// name the two containers that every entry has.
			if use.literal != "" && use.literal != "config" && use.literal != "state" {
				t.Errorf("%s: %s(%q); use package typed", use.place, name, use.literal)
			}
		case "Node.Child", "Node.Below", "Schema.Path", "Path.Join":
			// These panic on a wrong name. A variable is no better than a literal,
			// since a helper function would hide the literal.
			t.Errorf("%s: %s takes a path as a string; use package typed", use.place, name)
		}
	}
}

// forPeople lists the configuration leaves that only describe an entry.
var forPeople = []string{
	"/nrps/nrp/config/description",
	"/bgp/neighbors/neighbor/config/name",
	"/links/link/config/srlgs", // nrpctl reads its copy in state.
}

// A leaf that no code reads would be accepted, and have no effect.
func TestEveryConfigurationLeafIsRead(t *testing.T) {
	uses, err := methodUses()
	check(t, err)
	used := map[string]bool{}
	for _, use := range uses {
		view, isPath := strings.CutPrefix(use.receiver, "PathTo")
		if use.owner == typedPackage && (!isPath || use.lookedUp) {
			used[view+"."+use.method] = true
		}
	}
	var unread []string
	eachConfigLeaf(reflect.ValueOf(typed.Path), func(leaf *tree.Schema, view, method string) {
		// A key is read from its entry, and not from the copy in config.
		owner := leaf.Parent.Parent
		if key := owner.Child(leaf.Name); key != nil && key.IsKey() {
			return
		}
		if !used[view+"."+method] {
			unread = append(unread, leaf.String())
		}
	})
	for _, leaf := range unread {
		if !slices.Contains(forPeople, leaf) {
			t.Errorf("no code reads %s", leaf)
		}
	}
	for _, leaf := range forPeople {
		if !slices.Contains(unread, leaf) {
			t.Errorf("%s is read, or is gone; remove it from forPeople", leaf)
		}
	}
}

// eachConfigLeaf visits the leaves of the config containers below a path, each
// with the view type and the method that read it.
func eachConfigLeaf(path reflect.Value, visit func(leaf *tree.Schema, view, method string)) {
	for i := range path.NumMethod() {
		method := path.Type().Method(i)
		if method.Type.NumIn() != 1 || !strings.HasPrefix(method.Type.Out(0).Name(), "PathTo") {
			continue
		}
		child := path.Method(i).Call(nil)[0]
		switch s := child.Interface().(interface{ Schema() *tree.Schema }).Schema(); {
		case !s.Config || s.IsKey():
		case s.IsLeaf():
			visit(s, strings.TrimPrefix(path.Type().Name(), "PathTo"), method.Name)
		default:
			eachConfigLeaf(child, visit)
		}
	}
}

func TestNrpctlLinksNoDaemonComponent(t *testing.T) {
	packages, err := listPrograms()
	check(t, err)
	for _, dependency := range packages[module+"cmd/nrpctl"].Deps {
		if strings.Contains(dependency, "cilium/ebpf") || strings.Contains(dependency, "gobgp") && strings.HasSuffix(dependency, "/server") {
			t.Errorf("nrpctl links %s", dependency)
		}
	}
}
