package responder

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/nrpd/nrpd/lspping/echo"
)

// Config is the responder's wanted state. The zero Config answers nothing and opens no socket.
type Config struct {
	Enabled        bool
	AllowedSources []netip.Prefix // An empty list allows no source.
	RateLimit      int            // requests a second, and also the burst
	MaxJitter      time.Duration  // limits the delay that an Echo Jitter TLV asks for
	MaxDelayed     int            // replies that may wait out their jitter at once
	// EgressPrefixes end here, whatever kind of prefix FEC names them.
	EgressPrefixes []netip.Prefix
	// Bindings override EgressPrefixes, and both override FRR's bindings.
	Bindings map[echo.FEC]Binding
	IOAM     IOAM
}

// Binding is the label that this node gave a FEC. The kernel's label table says whether the FEC ends here.
type Binding struct {
	Label echo.Label
	// Leaves are the egresses of a P2MP RSVP-TE LSP that lie beyond this node.
	Leaves []netip.Addr
}

// IOAM configures IOAM discovery. When it is off, the responder acts like a node that does not know the TLV.
type IOAM struct {
	Enabled bool
	Codec   echo.Codec
	// A namespace that is not listed is disabled, except namespace 0, which is enabled.
	Namespaces map[echo.Namespace]Capabilities
}

// Capabilities are what the operator declares for one namespace.
type Capabilities struct {
	Disabled    bool
	Decapsulate bool

	Tracing, ProofOfTransit, DirectExport, EdgeToEdge bool

	TraceType       echo.TraceType // for Tracing and DirectExport
	E2EType         echo.E2EType
	TimestampFormat echo.TimestampFormat
}

// Validate reports capabilities that contradict each other.
func (c Capabilities) Validate() error {
	const sequences = echo.E2ESequence64 | echo.E2ESequence32
	switch {
	case c.EdgeToEdge && !c.Decapsulate:
		return errors.New("only a decapsulating node can offer edge-to-edge")
	case c.E2EType&sequences == sequences:
		return errors.New("sequence-64 and sequence-32 exclude each other")
	}
	return nil
}

func (c *Config) validate() error {
	if c.Enabled && c.RateLimit <= 0 {
		return fmt.Errorf("rate limit %d is not positive", c.RateLimit)
	}
	for id, capabilities := range c.IOAM.Namespaces {
		if err := capabilities.Validate(); err != nil {
			return fmt.Errorf("IOAM namespace %d: %w", id, err)
		}
	}
	if c.IOAM.Enabled {
		return c.IOAM.Codec.Validate()
	}
	return nil
}

// codec knows the IOAM TLVs only if IOAM is on.
func (c *Config) codec() echo.Codec {
	if c.IOAM.Enabled {
		return c.IOAM.Codec
	}
	return echo.Codec{}
}

// allows reports whether a request from source may be answered. The reply goes to source,
// so an address that is not unicast is refused even if it is on the list.
func (c *Config) allows(source netip.AddrPort) bool {
	addr := source.Addr()
	if source.Port() == 0 || addr.Is4In6() || (!addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast()) {
		return false
	}
	for _, prefix := range c.AllowedSources {
		if prefix.Contains(addr) {
			return true
		}
	}
	return false
}
