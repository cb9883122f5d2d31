package main

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/nrpd/nrpd/internal/model/revision"
	"github.com/nrpd/nrpd/yang/tree"
)

const historyFile = "../internal/model/revision/history.txt"

// history adds the module's new nodes to the list of what each revision brought.
func history(modules string) ([]byte, error) {
	root, err := tree.Compile("nrpd", os.DirFS(modules), "*.yang")
	if err != nil {
		return nil, err
	}
	revisions, err := readRevisions(modules + "/nrpd.yang")
	if err != nil {
		return nil, err
	}
	return []byte(revision.Known().Text(root, revisions)), nil
}

// readRevisions returns a module's revision statements, oldest first.
func readRevisions(file string) ([]revision.Revision, error) {
	modules := yang.NewModules()
	if err := modules.Read(file); err != nil {
		return nil, err
	}
	var all []revision.Revision
	for _, r := range slices.Backward(modules.Modules["nrpd"].Revision) {
		if r.Reference == nil || !strings.HasPrefix(r.Reference.Name, "nrpd ") {
			return nil, fmt.Errorf(`revision %s must name its release, as in reference "nrpd 0.1.0"`, r.Name)
		}
		all = append(all, revision.Revision{Date: revision.Date(r.Name), Release: strings.TrimPrefix(r.Reference.Name, "nrpd ")})
	}
	return all, nil
}
