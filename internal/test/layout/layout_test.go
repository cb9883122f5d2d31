package layout

import (
	"os"
	"os/exec"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
)

const module = "github.com/nrpd/nrpd/"

// imports gives each package's imports of the module's own packages, tests aside.
func imports(t *testing.T) map[string][]string {
	listing, err := lab.Output(exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"..."))
	lab.Check(t, err)
	all := map[string][]string{}
	for line := range strings.Lines(listing) {
		var own []string
		for _, name := range strings.Fields(line) {
			if rest, ok := strings.CutPrefix(name, module); ok {
				own = append(own, rest)
			}
		}
		all[own[0]] = own[1:]
	}
	return all
}

const (
	parts    = `srv6/internal/(netdev|sched|fib|endpoint|headend)$`
	features = `internal/daemon/(bgp|exporter|forwarding|lineguard|lineindex|linkcosts|lspping|neighbors|passage|pathd|policies|probing|system)$`
	public   = `(bgpls|frrbridge|gnmi|lspping|nrp|srpolicy|srv6|yang|zapi)(/|$)`
	leaves   = `internal/(access|admit|firewall|limits|lsprpc|probe|rtnl|set|sidalloc|text|textfile|version|wake)(/|$)`
)

func TestImportsRunOneWay(t *testing.T) {
	all := imports(t)
	for _, rule := range []struct{ from, to, except string }{
		{parts, parts, ""},
		{features, features + `|internal/daemon$`, ""},
		{`internal/daemon`, `internal/ctl`, ""},
		{`internal/ctl`, `internal/daemon|srv6|bgpls|internal/model/mapping`, `internal/daemon/health`},
		{`internal/model`, `internal/(ctl|daemon)`, `internal/daemon/health`},
		{public + `|` + leaves, `internal/(ctl|daemon|model)`, `yang/internal/generate`},
		{``, `internal/test`, `internal/test|srv6/internal/parttest|lspping/internal/lsptest`},
	} {
		matched := false
		for from, imported := range all {
			if !matches(rule.from, from) || from != "" && rule.except != "" && matches(rule.except, from) {
				continue
			}
			matched = true
			for _, to := range imported {
				if matches(rule.to, to) && (rule.except == "" || !matches(rule.except, to) || rule.from == "") {
					t.Errorf("%s must not import %s", from, to)
				}
			}
		}
		if !matched {
			t.Errorf("no package is called %s", rule.from)
		}
	}
}

func matches(pattern, name string) bool {
	return regexp.MustCompile(`^(` + pattern + `)`).MatchString(name)
}

// The page names packages in code type, by their path or, within a group, by their folder.
func TestArchitecturePageNamesEveryPackage(t *testing.T) {
	page, err := os.ReadFile("../../../docs/architecture.md")
	lab.Check(t, err)
	var named []string
	for _, match := range regexp.MustCompile("`([a-z0-9/]+)`").FindAllStringSubmatch(string(page), -1) {
		named = append(named, match[1])
	}
	// These are generated code, generators, and the inner parts of packages that the page names.
	detail := regexp.MustCompile(`pb$|/generate$|^lspping/|^packaging|^internal/test/[^/]+/`)
	for name := range imports(t) {
		isNamed := slices.ContainsFunc(named, func(n string) bool { return n == name || strings.HasSuffix(name, "/"+n) })
		if !isNamed && !detail.MatchString(name) {
			t.Errorf("docs/architecture.md does not name %s (%s)", name, path.Base(name))
		}
	}
}
