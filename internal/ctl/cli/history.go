package cli

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/text"
	"github.com/nrpd/nrpd/yang/tree"
)

const commitList = "system/commits/commit"

func historyCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "history",
		Short: "List the changes to the configuration, newest first",
		Example: `  nrpctl history
  nrpctl history --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			root, err := a.get(cmd.Context(), commitList)
			if err != nil {
				return err
			}
			commits := at(root, commitList)
			if a.json {
				states := statesJSON(commits)
				slices.Reverse(states)
				return a.printJSON(states)
			}
			t := text.NewTable(">REVISION", "TIME", "USER", "SOURCE", "CHANGES", "COMMENT")
			for _, commit := range slices.Backward(slices.Collect(commits.Entries())) {
				state := commit.Child("state")
				t.Row(append(cells(state, "revision", "time", "user", "source"), describeChanges(state), cell(state, "comment"))...)
			}
			return t.Write(a.out)
		},
	}
}

func describeChanges(commit tree.Node) string {
	changes, count := commit.Child("changes").Values(), commit.Child("change-count").Value().Uint()
	switch {
	case len(changes) == 0:
		return ""
	case count == 1:
		return changes[0].String()
	}
	return fmt.Sprintf("%s and %d more", changes[0], count-1)
}
