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
	AllowedSources []netip.Prefix // none means nobody
	RateLimit      int            // requests a second, and also the burst
	MaxJitter      time.Duration  // cuts down what an Echo Jitter TLV asks for
	MaxDelayed     int            // replies that may wait out their jitter at once
	// EgressPrefixes end here, whatever kind of prefix FEC names them.
	EgressPrefixes []netip.Prefix
	// Bindings come before EgressPrefixes, which come before FRR's bindings.
	Bindings map[echo.FEC]Binding
	IOAM     IOAM
}

// Binding is the label that this node gave a FEC. The kernel's label table says whether the FEC ends here.
type Binding struct {
	Label echo.Label
	// Leaves are the egresses of a P2MP RSVP-TE LSP that lie beyond this node.
	Leaves []netip.Addr
}

// IOAM is what the responder tells of IOAM. When off, it acts like a node that does not know the TLV.
type IOAM struct {
	Enabled bool
	Codec   echo.Codec
	// Namespaces are disabled unless listed, but for the default one, which is enabled unless listed.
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

// allows reports whether a request from source may be answered. As the reply goes there,
// an address that is not one node's is refused whatever the list says.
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
