package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/model/lines/ownership"
	"github.com/nrpd/nrpd/yang/tree"
)

func exportCommand(a *app) *cobra.Command {
	var noLines bool
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print the running configuration, as a file for apply",
		Long: `Print the running configuration as YAML, or with --json as RFC 7951. Secrets
are shown as "` + tree.Hidden + `". For that value, apply keeps the stored secret.`,
		Example: "  nrpctl export >backup.yaml\n  nrpctl export --no-lines >pe1.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := a.runningConfig(cmd.Context())
			if err != nil {
				return err
			}
			if noLines {
				config = ownership.Export(config)
			}
			if a.json {
				return a.printConfig(config)
			}
			_, err = a.out.Write(tree.AppendYAML(nil, config))
			return err
		},
	}
	cmd.Flags().BoolVar(&noLines, "no-lines", false, "leave out leased lines and drain marks, for a file in git")
	return cmd
}

func (a *app) runningConfig(ctx context.Context) (tree.Node, error) {
	daemon, err := a.connect()
	if err != nil {
		return tree.Node{}, err
	}
	return daemon.Config(ctx)
}
