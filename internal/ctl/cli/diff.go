package cli

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/model/lines/ownership"
	"github.com/nrpd/nrpd/yang/tree"
)

func diffCommand(a *app) *cobra.Command {
	var exitCode, force bool
	cmd := &cobra.Command{
		Use:   "diff FILE",
		Short: "Show what applying a file would change",
		Long: `Show what applying a file would change, with one leaf on each line: + is added,
- is deleted and ~ is changed. FILE may be - for standard input.

Like apply, it leaves out leased lines, and fails if the file would harm one.`,
		Example: "  nrpctl diff /etc/nrpd/nrpd.yaml",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			file, err := a.readConfig(args[0])
			if err != nil {
				return err
			}
			running, err := a.runningConfig(cmd.Context())
			if err != nil {
				return err
			}
			merged := file.config
			if !force {
				if merged, err = ownership.MergeFile(running, file.config, ownership.NoPast{}); err != nil {
					return err
				}
				a.noteAbsentLines(running, file)
			}
			if err := a.daemon.Supports(cmd.Context(), replaceWith(merged)); err != nil {
				return err
			}
			wanted := tree.HideSecrets(merged)
			if !tree.Equal(wanted, merged) {
				a.notef("The daemon hides secrets, so changes to passwords are not shown.")
			}
			changes := differences(running, wanted)
			if err := a.printDifferences(changes); err != nil {
				return err
			}
			if exitCode && len(changes) > 0 {
				return errReported
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&exitCode, "exit-code", false, "exit with 1 if there is a difference")
	cmd.Flags().BoolVar(&force, "force", false, "show what apply --force would change")
	return cmd
}

// A difference is a change to one leaf or leaf-list.
type difference struct {
	path          string
	before, after tree.Node
}

func differences(before, after tree.Node) []difference {
	all := []difference{}
	tree.Diff(before, after, func(path tree.Path, before, after tree.Node) bool {
		// Keys are skipped. Each has a copy under config, so an entry with only keys still gets a line.
		if s := after.Schema(); s.IsLeaf() && !s.IsKey() {
			all = append(all, difference{path.String(), before, after})
		}
		return true
	})
	return all
}

func (d difference) MarshalJSON() ([]byte, error) {
	return json.Marshal(struct {
		Path   string          `json:"path"`
		Before json.RawMessage `json:"before"`
		After  json.RawMessage `json:"after"`
	}{d.path, jsonOrNull(d.before), jsonOrNull(d.after)})
}

func (d difference) String() string {
	switch {
	case !d.before.Exists():
		return fmt.Sprintf("+ %s: %s", d.path, d.after.Format())
	case !d.after.Exists():
		return fmt.Sprintf("- %s: %s", d.path, d.before.Format())
	}
	return fmt.Sprintf("~ %s: %s -> %s", d.path, d.before.Format(), d.after.Format())
}

func (a *app) printDifferences(all []difference) error {
	if a.json || len(all) == 0 {
		return a.report(all, "No changes.")
	}
	lines := make([]string, len(all))
	for i, d := range all {
		lines[i] = d.String()
	}
	return a.printf("%s", strings.Join(lines, "\n"))
}
