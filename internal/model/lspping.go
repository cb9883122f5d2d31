package model

import (
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/model/typed"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/responder"
	"github.com/nrpd/nrpd/yang/tree"
)

// ConfiguredLSPPing returns the responder's configuration from a root that has
// passed Check. It is here, and not in package mapping, because the check is this
// same conversion.
func ConfiguredLSPPing(root tree.Node) responder.Config {
	c := checker{after: typed.Of(root)}
	return c.responderConfig()
}

func (c *checker) checkLSPPing() {
	if !typed.Equal(c.before.LSPPing(), c.after.LSPPing()) {
		c.responderConfig()
	}
}

func (c *checker) responderConfig() responder.Config {
	config := c.after.LSPPing().Config()
	return responder.Config{
		Enabled:        config.Enabled().Get(),
		AllowedSources: config.AllowedSources().Get(),
		RateLimit:      int(config.RateLimit().Get()),
		MaxJitter:      time.Duration(config.MaxJitter().Get()) * time.Millisecond,
		MaxDelayed:     int(config.MaxDelayedReplies().Get()),
		EgressPrefixes: config.EgressPrefixes().Get(),
		Bindings:       c.responderBindings(),
		IOAM:           c.responderIOAM(),
	}
}

func (c *checker) responderBindings() map[echo.FEC]responder.Binding {
	bindings := map[echo.FEC]responder.Binding{}
	names := map[echo.FEC]string{}
	for binding := range c.after.LSPPing().Bindings().All() {
		config := binding.Config()
		at := typed.Path.LSPPing().Bindings().Entry(binding.Name()).Config()
		fecs, err := echo.ParseFECs(config.FEC().Get())
		switch {
		case !config.FEC().Exists(): // The schema check has reported it.
			continue
		case err != nil:
			c.refuse(at.FEC(), "%v", err)
			continue
		case len(fecs) != 1:
			c.refuse(at.FEC(), "expected one FEC, not %d", len(fecs))
			continue
		}
		fec := fecs[0]
		if other, taken := names[fec]; taken {
			c.refuse(at.FEC(), "binding %s has this FEC too; give each FEC one binding", other)
		}
		if _, rsvp := fec.(echo.RSVPTreeFEC); !rsvp && config.Leaves().Exists() {
			c.refuse(at.Leaves(), "only an rsvp-p2mp FEC has known leaves")
		}
		bindings[fec] = responder.Binding{Label: echo.Label(config.Label().Get()), Leaves: config.Leaves().Get()}
		names[fec] = binding.Name()
	}
	return bindings
}

func (c *checker) responderIOAM() responder.IOAM {
	at := typed.Path.LSPPing().IOAM()
	config := c.after.LSPPing().IOAM().Config()
	ioam := responder.IOAM{
		Enabled: config.Enabled().Get(),
		Codec: echo.Codec{
			QueryType:    config.QueryType().Get(),
			ResponseType: config.ResponseType().Get(),
			NoNamespace:  echo.ReturnCode(config.NoNamespaceCode().Get()),
		},
		Namespaces: map[echo.Namespace]responder.Capabilities{},
	}
	if err := ioam.Codec.Validate(); err != nil {
		c.refuse(at.Config(), "%v", err)
	}
	for namespace := range c.after.LSPPing().IOAM().Namespaces().All() {
		capabilities, err := toCapabilities(namespace.Config())
		if err != nil {
			c.refuse(at.Namespaces().Entry(namespace.ID()).Config(), "%v", err)
		}
		ioam.Namespaces[echo.Namespace(namespace.ID())] = capabilities
	}
	return ioam
}

var timestampFormats = map[typed.IOAMTimestampFormat]echo.TimestampFormat{
	typed.IOAMTimestampFormatPTP:   echo.FormatPTP,
	typed.IOAMTimestampFormatNTP:   echo.FormatNTP,
	typed.IOAMTimestampFormatPOSIX: echo.FormatPOSIX,
}

func toCapabilities(config typed.LSPPingIOAMNamespaceConfig) (responder.Capabilities, error) {
	options := config.Options().Get()
	c := responder.Capabilities{
		Disabled:        !config.Enabled().Get(),
		Decapsulate:     config.Role().Get() == typed.IOAMRoleDecapsulate,
		Tracing:         slices.Contains(options, typed.IOAMOptionPreallocatedTrace),
		ProofOfTransit:  slices.Contains(options, typed.IOAMOptionProofOfTransit),
		DirectExport:    slices.Contains(options, typed.IOAMOptionDirectExport),
		EdgeToEdge:      slices.Contains(options, typed.IOAMOptionEdgeToEdge),
		TimestampFormat: timestampFormats[config.TimestampFormat().Get()],
	}
	// The model's enumerations use the codec's names.
	for _, field := range config.TraceType().Get() {
		bit, err := echo.ParseTraceBit(string(field))
		if err != nil {
			return c, err
		}
		c.TraceType |= bit
	}
	for _, field := range config.E2EType().Get() {
		bit, err := echo.ParseE2EBit(string(field))
		if err != nil {
			return c, err
		}
		c.E2EType |= bit
	}
	return c, c.Validate()
}
