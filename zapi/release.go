// Package zapi speaks ZAPI, the protocol between FRR's zebra and its clients,
// for FRR 8.4 to 10.7. It is meant for use outside nrpd too.
//
// The header's version is 6 in all of these, but command numbers and layouts
// differ between them. zebra would read another release's message as a different
// command. So a [Codec] is made for one [Release], and there is
// none for a release that the table in this file does not list.
package zapi

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// ErrUnknownRelease marks a release whose messages this package cannot write.
var ErrUnknownRelease = errors.New("unknown FRR release")

// Release is a release of FRR.
type Release struct {
	Major, Minor, Patch uint16
}

var releasePattern = regexp.MustCompile(`^(\d{1,4})\.(\d{1,4})(?:\.(\d{1,4}))?([-_+~][!-~]*)?$`)

// ParseRelease reads a release as FRR prints it, such as 10.3 or 8.4.4_git.
// It refuses development builds, because their layouts may match no release.
func ParseRelease(text string) (Release, error) {
	match := releasePattern.FindStringSubmatch(text)
	if match == nil {
		return Release{}, fmt.Errorf("%w %.40q: want the form 10.3 or 8.4.4", ErrUnknownRelease, text)
	}
	if suffix := strings.TrimLeft(match[4], "-_+~"); strings.HasPrefix(suffix, "dev") || strings.HasPrefix(suffix, "rc") {
		return Release{}, fmt.Errorf("%w %.40q: a development build", ErrUnknownRelease, text)
	}
	var parts [3]uint16
	for i := range parts {
		n, _ := strconv.ParseUint(match[i+1], 10, 16) // only an absent patch number fails, and is 0
		parts[i] = uint16(n)
	}
	return Release{parts[0], parts[1], parts[2]}, nil
}

// String gives the release with its patch number, unless that is 0.
func (r Release) String() string {
	if r.Patch == 0 {
		return fmt.Sprintf("%d.%d", r.Major, r.Minor)
	}
	return fmt.Sprintf("%d.%d.%d", r.Major, r.Minor, r.Patch)
}

// dialect is all that differs between releases.
type dialect struct {
	numbering        int   // column of commandNumbers
	sharp            uint8 // the route type that we use
	helloNotify      bool  // HELLO has a notify byte
	capabilitiesSize int
	backendSize      int // of the first field of CAPABILITIES
	txqlen           bool
	labelType        bool
	weightSize       int
	nextHopCountSize int  // in NEXTHOP_UPDATE
	seg6LocalSize    int  // of struct seg6local_context
	segmentCount     bool // seg6 is a counted list, not one SID
	segmentBehavior  bool
	sidContextSize   int // of struct srv6_sid_ctx; 0 without a SID manager
	releaseByLocator bool
}

// history lists what changed in each series. An entry applies from its patch
// release on; entries of patch release 0 carry over to the later series.
var history = []struct {
	since  Release
	change func(*dialect)
}{
	{Release{8, 4, 0}, func(d *dialect) {
		*d = dialect{
			sharp: 23, helloNotify: true, capabilitiesSize: 10, backendSize: 4,
			weightSize: 4, nextHopCountSize: 1, seg6LocalSize: 24,
		}
	}},
	{Release{8, 4, 7}, func(d *dialect) { d.seg6LocalSize = 28 }},
	{Release{8, 5, 0}, func(*dialect) {}},
	{Release{8, 5, 7}, func(d *dialect) { d.seg6LocalSize = 28 }},
	{Release{9, 0, 0}, func(d *dialect) { d.labelType = true }},
	{Release{9, 0, 5}, func(d *dialect) { d.seg6LocalSize = 28 }},
	{Release{9, 1, 0}, func(d *dialect) {
		d.numbering = 1
		d.capabilitiesSize = 11
		d.txqlen = true
		d.seg6LocalSize = 32
		d.segmentCount = true
	}},
	{Release{9, 1, 3}, func(d *dialect) { d.seg6LocalSize = 36 }},
	{Release{10, 0, 0}, func(d *dialect) { d.numbering, d.sharp, d.helloNotify = 2, 24, false }},
	{Release{10, 0, 3}, func(d *dialect) { d.seg6LocalSize = 36 }},
	{Release{10, 1, 0}, func(d *dialect) { d.weightSize = 8 }},
	{Release{10, 1, 2}, func(d *dialect) { d.seg6LocalSize = 36 }},
	{Release{10, 2, 0}, func(d *dialect) {
		d.numbering = 3
		d.capabilitiesSize = 12
		d.seg6LocalSize = 36
		d.sidContextSize = 28
	}},
	{Release{10, 3, 0}, func(d *dialect) { d.nextHopCountSize = 2 }},
	{Release{10, 4, 0}, func(d *dialect) { d.sidContextSize, d.segmentBehavior = 32, true }},
	{Release{10, 5, 0}, func(d *dialect) { d.releaseByLocator = true }},
	{Release{10, 6, 0}, func(d *dialect) {
		d.capabilitiesSize = 9
		d.backendSize = 1
		d.seg6LocalSize = 40
	}},
	{Release{10, 7, 0}, func(*dialect) {}},
}

func dialectOf(r Release) (dialect, error) {
	var d dialect
	known := false
	for _, entry := range history {
		since := entry.since
		sameSeries := since.Major == r.Major && since.Minor == r.Minor
		earlierSeries := since.Major < r.Major || since.Major == r.Major && since.Minor < r.Minor
		if sameSeries && since.Patch <= r.Patch || earlierSeries && since.Patch == 0 {
			entry.change(&d)
		}
		known = known || sameSeries
	}
	if !known {
		return dialect{}, fmt.Errorf("%w %s: the supported releases are %s to %s",
			ErrUnknownRelease, r, history[0].since, history[len(history)-1].since)
	}
	return d, nil
}

type command uint8

const (
	cmdUnknown command = iota
	cmdInterfaceAdd
	cmdInterfaceDelete
	cmdAddressAdd
	cmdAddressDelete
	cmdInterfaceUp
	cmdInterfaceDown
	cmdRouteAdd
	cmdRouteDelete
	cmdRouteNotify
	cmdRouterIDAdd
	cmdRouterIDUpdate
	cmdHello
	cmdCapabilities
	cmdNextHopRegister
	cmdNextHopUnregister
	cmdNextHopUpdate
	cmdLocatorAdd
	cmdLocatorDelete
	cmdGetChunk
	cmdReleaseChunk
	cmdGetSID
	cmdReleaseSID
	cmdError
	cmdRouteNotifyRequest
	cmdSIDNotify
	commandCount
)

const absent = -1

// commandNumbers has a column for each of 8.4 to 9.0, 9.1, 10.0 to 10.1, and 10.2 on.
var commandNumbers = [commandCount]struct {
	name    string
	numbers [4]int
}{
	cmdUnknown:            {"", [4]int{absent, absent, absent, absent}},
	cmdInterfaceAdd:       {"INTERFACE_ADD", [4]int{0, 0, 0, 0}},
	cmdInterfaceDelete:    {"INTERFACE_DELETE", [4]int{1, 1, 1, 1}},
	cmdAddressAdd:         {"INTERFACE_ADDRESS_ADD", [4]int{2, 2, 2, 2}},
	cmdAddressDelete:      {"INTERFACE_ADDRESS_DELETE", [4]int{3, 3, 3, 3}},
	cmdInterfaceUp:        {"INTERFACE_UP", [4]int{4, 4, 4, 4}},
	cmdInterfaceDown:      {"INTERFACE_DOWN", [4]int{5, 5, 5, 5}},
	cmdRouteAdd:           {"ROUTE_ADD", [4]int{8, 8, 9, 9}},
	cmdRouteDelete:        {"ROUTE_DELETE", [4]int{9, 9, 10, 10}},
	cmdRouteNotify:        {"ROUTE_NOTIFY_OWNER", [4]int{10, 10, 11, 11}},
	cmdRouterIDAdd:        {"ROUTER_ID_ADD", [4]int{15, 15, 16, 16}},
	cmdRouterIDUpdate:     {"ROUTER_ID_UPDATE", [4]int{17, 17, 18, 18}},
	cmdHello:              {"HELLO", [4]int{18, 18, 19, 19}},
	cmdCapabilities:       {"CAPABILITIES", [4]int{19, 19, 20, 20}},
	cmdNextHopRegister:    {"NEXTHOP_REGISTER", [4]int{20, 20, 21, 21}},
	cmdNextHopUnregister:  {"NEXTHOP_UNREGISTER", [4]int{21, 21, 22, 22}},
	cmdNextHopUpdate:      {"NEXTHOP_UPDATE", [4]int{22, 22, 23, 23}},
	cmdLocatorAdd:         {"SRV6_LOCATOR_ADD", [4]int{114, 113, 114, 113}},
	cmdLocatorDelete:      {"SRV6_LOCATOR_DELETE", [4]int{115, 114, 115, 114}},
	cmdGetChunk:           {"SRV6_MANAGER_GET_LOCATOR_CHUNK", [4]int{116, 115, 116, 115}},
	cmdReleaseChunk:       {"SRV6_MANAGER_RELEASE_LOCATOR_CHUNK", [4]int{117, 116, 117, 116}},
	cmdGetSID:             {"SRV6_MANAGER_GET_SRV6_SID", [4]int{absent, absent, absent, 118}},
	cmdReleaseSID:         {"SRV6_MANAGER_RELEASE_SRV6_SID", [4]int{absent, absent, absent, 119}},
	cmdError:              {"ERROR", [4]int{118, 117, 118, 120}},
	cmdRouteNotifyRequest: {"ROUTE_NOTIFY_REQUEST", [4]int{124, 123, 124, 126}},
	cmdSIDNotify:          {"SRV6_SID_NOTIFY", [4]int{absent, absent, absent, 146}},
}

func (c command) String() string { return commandNumbers[c].name }

func (d *dialect) command(number uint16) command {
	for c := range commandCount {
		if commandNumbers[c].numbers[d.numbering] == int(number) {
			return c
		}
	}
	return cmdUnknown
}
