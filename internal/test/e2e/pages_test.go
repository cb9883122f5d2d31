//go:build kernel || guest

package e2e

import (
	"os"
	"regexp"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// manualPage is the text of a page under docs/.
type manualPage string

func readManual(t *testing.T, name string) manualPage {
	text, err := os.ReadFile("../../../docs/" + name)
	lab.Check(t, err)
	return manualPage(text)
}

// example returns the page's nth YAML block, from 0.
func (p manualPage) example(n int) string {
	return regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(string(p), -1)[n][1]
}
