package compat

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nrpd/nrpd/internal/test/lab"
)

var (
	// The groups are the short name, the long name, the value's name, and the value if none is given.
	flagLine = regexp.MustCompile(`^ +(?:(-\w), )?(--[\w-]+)( [^ \[]+)?(\[=\S+\])?  `)
	// The flag library writes a default at the end of the line. A default that our own help text mentions has a colon or more words.
	flagDefault = regexp.MustCompile(`\(default (\S+)\)$`)
)

// commandFacts reads the help of a program's commands, after passing it through edit.
func commandFacts(t *testing.T, program string, edit *strings.Replacer) facts {
	f := facts{}
	var visit func(words []string)
	visit = func(words []string) {
		help, err := lab.Output(exec.Command(program, append(slices.Clip(words), "--help")...))
		lab.Check(t, err)
		name := strings.Join(append([]string{filepath.Base(program)}, words...), " ")
		for _, sub := range f.addHelp(name, edit.Replace(help)) {
			visit(append(slices.Clip(words), sub))
		}
	}
	visit(nil)
	return f
}

// addHelp records one command's help, and returns its subcommands.
func (f facts) addHelp(command, help string) (subcommands []string) {
	f.add("%s is a command", command)
	var section string
	for _, line := range strings.Split(help, "\n") {
		switch {
		case !strings.HasPrefix(line, " "):
			section = line
		case section == "Available Commands:":
			subcommands = append(subcommands, strings.Fields(line)[0])
		case section == "Aliases:":
			for alias := range strings.SplitSeq(strings.TrimSpace(line), ", ") {
				f.add("%s is also called %s", command, alias)
			}
		case strings.HasSuffix(section, "Flags:"):
			f.addFlag(command, line)
		}
	}
	return subcommands
}

func (f facts) addFlag(command, line string) {
	match := flagLine.FindStringSubmatch(line)
	if match == nil {
		return // a description's second line
	}
	short := match[1]
	flag := command + " " + match[2]
	value := match[3]
	implied := match[4]
	if short != "" {
		f.add("%s is also called %s", flag, short)
	}
	if value == "" {
		f.add("%s takes no value", flag)
	} else {
		f.add("%s takes a value%s", flag, implied)
	}
	if initial := flagDefault.FindStringSubmatch(line); initial != nil {
		f.add("%s defaults to %s", flag, initial[1])
	} else {
		f.add("%s defaults to nothing", flag)
	}
}

func TestCommandsAndFlagsAreKept(t *testing.T) {
	old := lastRelease(t)
	next := thisCheckout(t)
	unchanged := strings.NewReplacer()
	wantKept(t, commandFacts(t, old.nrpd, unchanged), commandFacts(t, next.nrpd, unchanged),
		"nrpd cleanup is a command", `nrpd --run-dir defaults to "/run/nrpd"`)
	wantKept(t, commandFacts(t, old.nrpctl, unchanged), commandFacts(t, next.nrpctl, unchanged),
		"nrpctl line create --bandwidth takes a value", "nrpctl apply --confirm takes a value[=10m]", "nrpctl show sids is also called sid")
}

func TestCommandsGuardCanFail(t *testing.T) {
	program := lastRelease(t).nrpctl
	edit := strings.NewReplacer("  history  ", "  status  ", "--force", "--anyway", "-n, --count", "    --count",
		"(default 1s)", "(default 2s)", "sids, sid", "sids", "--exit-code  ", "--exit-code N  ")
	lost := commandFacts(t, program, strings.NewReplacer()).lostIn(commandFacts(t, program, edit))
	for _, fact := range []string{
		"history is a command", "apply --force takes no value", "top --count is also called -n",
		"top --interval defaults to 1s", "sids is also called sid", "diff --exit-code takes no value",
	} {
		wantLost(t, lost, fact)
	}
}
