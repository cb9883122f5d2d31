package cli

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/nrpd/nrpd/internal/model"
	"github.com/nrpd/nrpd/internal/textfile"
	"github.com/nrpd/nrpd/yang/tree"
)

func checkCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE",
		Short: "Check a configuration file, without a daemon",
		Long: `Check a configuration file, in YAML or JSON, and report all its errors. FILE
may be - for standard input. With --json, print the configuration as RFC 7951.

Only apply checks what depends on the router, such as an interface's speed.`,
		Example: `  nrpctl check /etc/nrpd/nrpd.yaml
  nrpctl check --json pe1.yaml >pe1.json`,
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			file, err := a.readConfig(args[0])
			switch {
			case err != nil:
				return err
			case a.json:
				return a.printConfig(file.config)
			}
			return a.printf("%s is valid.", file.name)
		},
	}
}

// A configFile is a configuration file that has passed the checks.
type configFile struct {
	name    string
	content []byte
	config  tree.Node
}

func (a *app) readConfig(name string) (configFile, error) {
	f := configFile{name: name}
	var err error
	if name == "-" {
		_, interactive := a.terminal()
		if !interactive && a.dial.Username != "" && os.Getenv(passwordVariable) == "" {
			return f, usagef("standard input cannot hold both the file and the password; set $%s", passwordVariable)
		}
		f.name = "standard input"
		f.content, err = a.await(func() ([]byte, error) { return textfile.ReadFrom(f.name, a.in) })
	} else {
		f.content, err = textfile.Read(name)
	}
	if err != nil {
		return f, err
	}
	f.config, err = model.ParseFile(f.name, f.content)
	if errors.Is(err, tree.ErrEmptyFile) {
		err = fmt.Errorf("%s: %w", f.name, err)
	}
	return f, err
}
