package echo

import "fmt"

// ReturnCode is the result of a responder's checks (RFC 8029 §3.1).
type ReturnCode uint8

// The assigned return codes. No Matched Namespace-ID has no number yet: see [Codec].
const (
	CodeNone              ReturnCode = 0
	CodeMalformed         ReturnCode = 1
	CodeNotUnderstood     ReturnCode = 2
	CodeEgress            ReturnCode = 3
	CodeNoMapping         ReturnCode = 4
	CodeMappingMismatch   ReturnCode = 5
	CodeUpstreamUnknown   ReturnCode = 6
	CodeSwitched          ReturnCode = 8
	CodeNoForwarding      ReturnCode = 9
	CodeWrongLabel        ReturnCode = 10
	CodeNoLabelEntry      ReturnCode = 11
	CodeWrongProtocol     ReturnCode = 12
	CodePrematureEnd      ReturnCode = 13
	CodeSeeMapping        ReturnCode = 14
	CodeSwitchedFECChange ReturnCode = 15
	CodeWrongInterface    ReturnCode = 35
)

var codeWords = map[ReturnCode]string{
	CodeNone:              "no return code",
	CodeMalformed:         "malformed request",
	CodeNotUnderstood:     "TLV not understood",
	CodeEgress:            "egress for the FEC",
	CodeNoMapping:         "no mapping for the FEC",
	CodeMappingMismatch:   "downstream mapping mismatch",
	CodeUpstreamUnknown:   "upstream interface unknown",
	CodeSwitched:          "label switched",
	CodeNoForwarding:      "label switched but no MPLS forwarding",
	CodeWrongLabel:        "FEC is bound to another label",
	CodeNoLabelEntry:      "no label entry",
	CodeWrongProtocol:     "FEC's protocol does not run on the interface",
	CodePrematureEnd:      "label stack ended early",
	CodeSeeMapping:        "see downstream mappings",
	CodeSwitchedFECChange: "label switched with FEC change",
	CodeWrongInterface:    "FEC does not belong to the interface",
}

// String gives the code in words, or its number if it has none.
func (c ReturnCode) String() string {
	if words, ok := codeWords[c]; ok {
		return words
	}
	return fmt.Sprintf("return code %d", uint8(c))
}

// Forwards reports whether the code comes from a transit node that found no fault.
// That includes CodeUpstreamUnknown, which only says that the sender asked for no interface check.
func (c ReturnCode) Forwards() bool {
	return c == CodeSwitched || c == CodeSwitchedFECChange || c == CodeUpstreamUnknown
}
