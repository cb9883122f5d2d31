package model

import (
	"net/netip"
	"slices"
	"time"

	"github.com/nrpd/nrpd/internal/model/binding"
	"github.com/nrpd/nrpd/lspping/echo"
	"github.com/nrpd/nrpd/lspping/responder"
	"github.com/nrpd/nrpd/yang/tree"
)

// ConfiguredLSPPing returns the responder's configuration from a root that has passed Check.
func ConfiguredLSPPing(root tree.Node) responder.Config { return toResponder(new(tree.Errors), root) }

func checkLSPPing(errs *tree.Errors, before, after tree.Node) {
	if !tree.Equal(before.Child("lsp-ping"), after.Child("lsp-ping")) {
		toResponder(errs, after)
	}
}

func toResponder(errs *tree.Errors, root tree.Node) responder.Config {
	n := root.Child("lsp-ping")
	c := decode[binding.LspPing](n)
	prefixes := func(texts []string) (list []netip.Prefix) {
		for _, text := range texts {
			list = append(list, prefix(text))
		}
		return list
	}
	return responder.Config{
		Enabled:        c.GetEnabled(),
		AllowedSources: prefixes(c.AllowedSources),
		RateLimit:      int(c.GetRateLimit()),
		MaxJitter:      time.Duration(c.GetMaxJitter()) * time.Millisecond,
		MaxDelayed:     int(c.GetMaxDelayedReplies()),
		EgressPrefixes: prefixes(c.EgressPrefixes),
		Bindings:       toBindings(errs, n.Child("bindings").Child("binding")),
		IOAM:           toIOAM(errs, n.Child("ioam")),
	}
}

func toBindings(errs *tree.Errors, list tree.Node) map[echo.FEC]responder.Binding {
	bindings, names := map[echo.FEC]responder.Binding{}, map[echo.FEC]tree.Value{}
	for n, b := range entries[binding.LspPing_Binding](list) {
		name := n.Child("name").Value()
		at := path("lsp-ping/bindings/binding", name)
		fecs, err := echo.ParseFECs(b.GetFec())
		switch {
		case b.Fec == nil: // the schema has reported it
			continue
		case err != nil:
			errs.Add(at.Join("config/fec"), "%v", err)
			continue
		case len(fecs) != 1:
			errs.Add(at.Join("config/fec"), "want one FEC, not %d", len(fecs))
			continue
		}
		if other, taken := names[fecs[0]]; taken {
			errs.Add(at.Join("config/fec"), "binding %s has this FEC too", other)
		}
		if _, rsvp := fecs[0].(echo.RSVPTreeFEC); !rsvp && len(b.Leaves) > 0 {
			errs.Add(at.Join("config/leaves"), "only an rsvp-p2mp FEC has known leaves")
		}
		bound := responder.Binding{Label: echo.Label(b.GetLabel())}
		for _, leaf := range b.Leaves {
			bound.Leaves = append(bound.Leaves, address(leaf))
		}
		bindings[fecs[0]], names[fecs[0]] = bound, name
	}
	return bindings
}

func toIOAM(errs *tree.Errors, n tree.Node) responder.IOAM {
	c := decode[binding.LspPing_Ioam](n)
	ioam := responder.IOAM{
		Enabled: c.GetEnabled(),
		Codec: echo.Codec{
			QueryType: c.GetQueryType(), ResponseType: c.GetResponseType(), NoNamespace: echo.ReturnCode(c.GetNoNamespaceCode()),
		},
		Namespaces: map[echo.Namespace]responder.Capabilities{},
	}
	if err := ioam.Codec.Validate(); err != nil {
		errs.Add(path("lsp-ping/ioam/config"), "%v", err)
	}
	for entry, namespace := range entries[binding.LspPing_Ioam_Namespace](n.Child("namespaces").Child("namespace")) {
		id := entry.Child("id").Value()
		capabilities := toCapabilities(namespace)
		if err := capabilities.Validate(); err != nil {
			errs.Add(path("lsp-ping/ioam/namespaces/namespace", id).Join("config"), "%v", err)
		}
		ioam.Namespaces[echo.Namespace(id.Uint())] = capabilities
	}
	return ioam
}

var timestampFormats = map[binding.E_Nrpd_IoamTimestampFormat]echo.TimestampFormat{
	binding.Nrpd_IoamTimestampFormat_ptp:   echo.FormatPTP,
	binding.Nrpd_IoamTimestampFormat_ntp:   echo.FormatNTP,
	binding.Nrpd_IoamTimestampFormat_posix: echo.FormatPOSIX,
}

func toCapabilities(n *binding.LspPing_Ioam_Namespace) responder.Capabilities {
	c := responder.Capabilities{
		Disabled:        !n.GetEnabled(),
		Decapsulate:     n.GetRole() == binding.Nrpd_IoamRole_decapsulate,
		Tracing:         slices.Contains(n.Options, binding.Nrpd_IoamOption_preallocated_trace),
		ProofOfTransit:  slices.Contains(n.Options, binding.Nrpd_IoamOption_proof_of_transit),
		DirectExport:    slices.Contains(n.Options, binding.Nrpd_IoamOption_direct_export),
		EdgeToEdge:      slices.Contains(n.Options, binding.Nrpd_IoamOption_edge_to_edge),
		TimestampFormat: timestampFormats[n.GetTimestampFormat()],
	}
	// The model's enumerations use the codec's names.
	for _, field := range n.TraceType {
		bit, err := echo.ParseTraceBit(field.String())
		must(err)
		c.TraceType |= bit
	}
	for _, field := range n.E2EType {
		bit, err := echo.ParseE2EBit(field.String())
		must(err)
		c.E2EType |= bit
	}
	return c
}

// SampleLSPPing adds the responder's counters.
func (s *State) SampleLSPPing(counters map[responder.Outcome]uint64) {
	count := func(o responder.Outcome) *uint64 { return new(counters[o]) }
	s.sample(path("lsp-ping/state/counters"), &binding.LspPing_Counters{
		Answered:        count(responder.Answered),
		AnsweredFault:   count(responder.AnsweredFault),
		PassingBy:       count(responder.PassingBy),
		NotAllowed:      count(responder.NotAllowed),
		RateLimited:     count(responder.RateLimited),
		Unreadable:      count(responder.Unreadable),
		NotARequest:     count(responder.NotARequest),
		NoReplyWanted:   count(responder.NoReplyWanted),
		NoReplyChannel:  count(responder.NoReplyChannel),
		NotExpired:      count(responder.NotExpired),
		OtherResponder:  count(responder.OtherResponder),
		TooManyDelayed:  count(responder.TooManyDelayed),
		LookupFailed:    count(responder.LookupFailed),
		SendFailed:      count(responder.SendFailed),
		ReceiveOverflow: count(responder.ReceiveOverflow),
	})
}
