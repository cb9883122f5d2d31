// Manual writes the man pages and shell completions of nrpd and nrpctl.
//
//	manual FOLDER VERSION
package main

import (
	"errors"
	"log"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/nrpd/nrpd/internal/ctl/cli"
	"github.com/nrpd/nrpd/internal/daemon"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: manual FOLDER VERSION")
	}
	folder, version := os.Args[1], os.Args[2]
	if err := errors.Join(write(daemon.Command(), "8", folder, version), write(cli.Command(), "1", folder, version)); err != nil {
		log.Fatal(err)
	}
}

func write(root *cobra.Command, section, folder, version string) error {
	for _, name := range []string{"man" + section, "bash", "zsh", "fish"} {
		if err := os.MkdirAll(filepath.Join(folder, name), 0o755); err != nil {
			return err
		}
	}
	root.DisableAutoGenTag = true
	header := &doc.GenManHeader{Section: section, Source: "nrpd " + version, Manual: "nrpd manual"}
	return errors.Join(
		doc.GenManTree(root, header, filepath.Join(folder, "man"+section)),
		root.GenBashCompletionFileV2(filepath.Join(folder, "bash", root.Name()), true),
		root.GenZshCompletionFile(filepath.Join(folder, "zsh", "_"+root.Name())),
		root.GenFishCompletionFile(filepath.Join(folder, "fish", root.Name()+".fish"), true))
}
