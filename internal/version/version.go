// Package version tells which version of nrpd this is, however it was built.
// It is not for use outside nrpd.
package version

import (
	_ "embed"
	"regexp"
	"runtime/debug"
	"strings"
)

// release is the release that this source is, or follows.
//
//go:embed VERSION
var release string

// stamp is set by the Makefile, through the linker, to what scripts/version prints.
var stamp string

// pseudo matches the time and hash in a Go pseudo-version.
var pseudo = regexp.MustCompile(`(\d{14})-([0-9a-f]{12})$`)

// String is the version, such as 0.1.0 for a release, or
// 0.1.0+git20261221120000.0123456789ab for a later commit.
func String() string {
	if stamp != "" {
		return stamp
	}
	var module string
	if info, ok := debug.ReadBuildInfo(); ok {
		module = info.Main.Version
	}
	return fromModule(strings.TrimSpace(release), module)
}

// fromModule reads the version that the go command recorded, which is "(devel)"
// when it could not ask git.
func fromModule(release, module string) string {
	module, dirty := strings.CutSuffix(module, "+dirty")
	version, known := strings.CutPrefix(module, "v")
	if !known {
		return release
	}
	if commit := pseudo.FindStringSubmatch(version); commit != nil {
		version = release + "+git" + commit[1] + "." + commit[2]
	}
	if dirty {
		version += ".dirty"
	}
	return version
}
