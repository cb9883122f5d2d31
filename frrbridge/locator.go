package frrbridge

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/nrpd/nrpd/zapi"
)

// Locator is an SRv6 locator of FRR's (RFC 8986 §3.1).
type Locator struct {
	Prefix                                          netip.Prefix
	BlockBits, NodeBits, FunctionBits, ArgumentBits uint8
	// FirstFunction to LastFunction are the functions to allocate from: those
	// that FRR's own daemons are not given, or are given last.
	FirstFunction, LastFunction uint32
}

// Locator reads a locator from zebra, and claims nothing. It fails with
// [ErrNoLocator] or [ErrUnavailable].
func (b *Bridge) Locator(ctx context.Context, name string) (Locator, error) {
	locator, _, err := b.readLocator(ctx, name)
	return locator, err
}

// readLocator also names the route type of the client that has the chunk, if any.
func (b *Bridge) readLocator(ctx context.Context, name string) (locator Locator, owner string, err error) {
	if err := checkLocatorName(name); err != nil {
		return Locator{}, "", fmt.Errorf("%w: %w", ErrNoLocator, err)
	}
	b.mu.Lock()
	var zebra *zebraProcess
	var hasFormats bool
	if s := b.session; s != nil {
		zebra = &s.zebraProcess
		hasFormats = s.sidManager
	} else if b.vtyOnly != nil {
		zebra = &b.vtyOnly.zebraProcess
		hasFormats = true
	}
	reason := b.status.LastError
	b.mu.Unlock()
	if zebra == nil {
		return Locator{}, "", fmt.Errorf("%w: %s", ErrUnavailable, strings.TrimPrefix(reason, ErrUnavailable.Error()+": "))
	}

	var shown struct {
		Prefix   string `json:"prefix"`
		Block    uint8  `json:"blockBitsLength"`
		Node     uint8  `json:"nodeBitsLength"`
		Function uint8  `json:"functionBitsLength"`
		Argument uint8  `json:"argumentBitsLength"`
		Chunks   []struct {
			Proto string `json:"proto"`
		} `json:"chunks"`
	}
	err = b.vtyJSON(ctx, "zebra", "show segment-routing srv6 locator "+name+" detail json", &shown)
	if err != nil && !isVTYWarning(err) {
		return Locator{}, "", unavailable(err)
	}
	// A locator without a prefix counts as missing.
	prefix, err := netip.ParsePrefix(shown.Prefix)
	if err != nil || !prefix.Addr().Is6() || prefix.Bits() == 0 {
		return Locator{}, "", b.missingLocator(zebra, name)
	}
	b.mu.Lock()
	zebra.configured = true
	b.mu.Unlock()
	locator = Locator{
		Prefix: prefix.Masked(), BlockBits: shown.Block, NodeBits: shown.Node,
		FunctionBits: shown.Function, ArgumentBits: shown.Argument,
	}
	// Some releases show 0 when func-bits is not configured.
	if locator.FunctionBits == 0 {
		locator.FunctionBits = uint8(min(16, 128-prefix.Bits()))
	}
	// Only the configuration tells a locator's format, which needs a SID manager.
	var config []byte
	if hasFormats {
		config, err = b.vty(ctx, "zebra", "show running-config")
		if err != nil {
			return Locator{}, "", unavailable(err)
		}
	}
	locator.FirstFunction, locator.LastFunction = explicitFunctions(string(config), name, locator.FunctionBits)
	if len(shown.Chunks) > 0 && shown.Chunks[0].Proto != "system" {
		owner = shown.Chunks[0].Proto
	}
	return locator, owner, nil
}

func unavailable(err error) error {
	if errors.Is(err, ErrUnavailable) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}

// missingLocator returns ErrUnavailable for a zebra that has just started, because it
// answers before it has its configuration. ErrNoLocator would take every SID out of service.
func (b *Bridge) missingLocator(zebra *zebraProcess, name string) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !zebra.configured && time.Since(zebra.started).Abs() < b.timing.startupGrace {
		return fmt.Errorf("%w: zebra has just started, and has no such locator yet: %q", ErrUnavailable, name)
	}
	return fmt.Errorf("%w: %q", ErrNoLocator, name)
}

func checkLocatorName(name string) error {
	if len(name) > zapi.MaxLocatorName {
		return fmt.Errorf("the name has %d bytes, over the limit of %d", len(name), zapi.MaxLocatorName)
	}
	return checkWord(name)
}

// explicitFunctions finds, in zebra's running configuration, the functions that
// the locator's format sets aside for explicit SIDs. With no format there are
// none, but zebra counts up from 1, so the upper half is the safest.
func explicitFunctions(config, locator string, functionBits uint8) (first, last uint32) {
	type span struct{ first, last uint32 }
	formats := map[string]span{
		"usid-f3216": {0xFE00, 0xFEFF}, "usid-f4816": {0xFE00, 0xFEFF}, "uncompressed-f4024": {0xFF00, 0xFFFF},
	}
	var inLocator, inFormat, format string
	for line := range strings.Lines(config) {
		switch words := strings.Fields(line); {
		case len(words) == 1 && words[0] == "exit":
			inLocator = ""
			inFormat = ""
		case len(words) == 2 && words[0] == "locator":
			inLocator = words[1]
		case len(words) == 2 && words[0] == "format" && inLocator == locator:
			format = words[1]
		case len(words) == 2 && words[0] == "format" && inLocator == "":
			inFormat = words[1]
		case inFormat != "" && len(words) == 3 && words[0] == "explicit":
			// explicit start N
			formats[inFormat] = span{parseFunction(words[2]), formats[inFormat].last}
		case inFormat != "" && len(words) == 6 && words[0] == "local-id-block" && words[1] == "explicit":
			// local-id-block explicit start N end N
			formats[inFormat] = span{parseFunction(words[3]), parseFunction(words[5])}
		}
	}
	if s, ok := formats[format]; ok && 0 < s.first && s.first <= s.last {
		return s.first, s.last
	}
	last = uint32(uint64(1)<<min(functionBits, 32) - 1)
	return last - last/2, last
}

func parseFunction(text string) uint32 {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0
	}
	return uint32(n)
}
