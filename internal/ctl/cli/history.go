package cli

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/internal/text"
)

func historyCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "history",
		Short: "List the changes to the configuration, newest first",
		Example: `  nrpctl history
  nrpctl history --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			root, err := a.get(cmd.Context(), typed.Path.System().Commits())
			if err != nil {
				return err
			}
			commits := root.System().Commits().All()
			if a.json {
				states := statesJSON(commits, typed.SystemCommit.State)
				slices.Reverse(states)
				return a.printJSON(states)
			}
			t := text.NewTable(">REVISION", "TIME", "USER", "SOURCE", "CHANGES", "COMMENT")
			for _, commit := range slices.Backward(slices.Collect(commits)) {
				state := commit.State()
				t.Row(append(cells(state.Revision(), state.Time(), state.User(), state.Source()), describeChanges(state), cell(state.Comment()))...)
			}
			return t.Write(a.out)
		},
	}
}

func describeChanges(commit typed.SystemCommitState) string {
	changes, count := commit.Changes().Get(), commit.ChangeCount().Get()
	switch {
	case len(changes) == 0:
		return ""
	case count == 1:
		return changes[0]
	}
	return fmt.Sprintf("%s and %d more", changes[0], count-1)
}
