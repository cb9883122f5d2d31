package cli

import (
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/yang"
	"github.com/nrpd/nrpd/yang/tree"
)

// Without the word "silent", nothing would say why the less preferred path is the active one.
func TestShowPathsNamesAProbeDownPath(t *testing.T) {
	root, err := tree.DecodeStateJSON(yang.Schema(), nil, []byte(`{"nrpd:policies": {"policy": [{
		"color": 1, "endpoint": "fc00::4", "candidate-paths": {"candidate-path": [
			{"discriminator": 1, "state": {"preference": 200, "valid": true, "silent": true}},
			{"discriminator": 2, "state": {"preference": 100, "valid": true, "active": true}}]}}]}}`))
	if err != nil {
		t.Fatal(err)
	}
	table := text.NewTable(showPaths.headings...)
	for policy := range showPaths.entries(typed.Of(root)) {
		showPaths.rows(table, policy)
	}
	var out strings.Builder
	if err := table.Write(&out); err != nil || !strings.Contains(out.String(), " valid, silent\n") || !strings.HasSuffix(out.String(), " active\n") {
		t.Errorf("%v\n%s", err, &out)
	}
}
