package bgpls_test

import (
	"fmt"
	"log"

	"github.com/nrpd/nrpd/bgpls"
)

// A headend encodes the state of a candidate path in NRP 7, and a collector decodes it.
func ExamplePathAttribute() {
	sent := bgpls.PathAttribute{
		Flags:      bgpls.PathActive | bgpls.PathEvaluated | bgpls.PathValid,
		Preference: 200,
		NRP:        7,
	}
	wire, err := sent.AppendBinary(nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("state TLV: % x\n", wire[:12])
	fmt.Printf("NRP TLV:   % x\n", wire[12:])

	var received bgpls.PathAttribute
	if err := received.UnmarshalBinary(wire); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("NRP %d, preference %d, active %t\n", received.NRP, received.Preference, received.Flags&bgpls.PathActive != 0)
	// Output:
	// state TLV: 04 b2 00 08 00 00 58 00 00 00 00 c8
	// NRP TLV:   04 c4 00 08 00 00 00 00 00 00 00 07
	// NRP 7, preference 200, active true
}
