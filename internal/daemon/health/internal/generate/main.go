// Command generate rewrites the table of trouble codes in a page of the manual.
// It is only for nrpd's build.
package main

import (
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/nrpd/nrpd/internal/daemon/health"
)

const (
	beginMark = "<!-- `go generate ./internal/daemon/health` writes this table from codes.go. -->\n"
	endMark   = "<!-- The generated table ends here. -->\n"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: generate PAGE")
	}
	if err := rewrite(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func rewrite(name string) error {
	page, err := os.ReadFile(name)
	if err != nil {
		return err
	}
	updated, err := withTable(string(page))
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return os.WriteFile(name, []byte(updated), 0o644)
}

// withTable returns the page with the current table between the two marks.
func withTable(page string) (string, error) {
	before, rest, _ := strings.Cut(page, beginMark)
	_, after, found := strings.Cut(rest, endMark)
	if !found {
		return "", fmt.Errorf("the table must be between the lines %q and %q", beginMark, endMark)
	}
	var table strings.Builder
	table.WriteString("\n| Code | Severity | Meaning |\n|---|---|---|\n")
	for _, code := range health.Codes() {
		fmt.Fprintf(&table, "| `%s` | %s | %s |\n", code, code.Severity(), code.Meaning())
	}
	return before + beginMark + table.String() + "\n" + endMark + after, nil
}
