package echo_test

import (
	"fmt"
	"log"

	"github.com/nrpd/nrpd/lspping/echo"
)

// A prober encodes an echo request with an IOAM query, and a responder decodes it.
func ExampleCodec() {
	fecs, err := echo.ParseFECs("ldp 192.0.2.4/32")
	if err != nil {
		log.Fatal(err)
	}
	codec := echo.DefaultCodec()
	payload, err := codec.Append(nil, &echo.Message{
		Type:      echo.Request,
		ReplyMode: echo.ReplyUDP,
		Sequence:  1,
		FECs:      fecs,
		Query:     &echo.Query{Namespaces: []echo.Namespace{7}},
	})
	if err != nil {
		log.Fatal(err)
	}
	tlvs := payload[echo.HeaderLen:]
	fmt.Printf("FEC stack:  % x\n", tlvs[:16])
	fmt.Printf("IOAM query: % x\n", tlvs[16:])

	request, err := codec.Decode(payload)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("request %d for %v, namespaces %v\n", request.Sequence, request.FECs[0], request.Query.Namespaces)
	// Output:
	// FEC stack:  00 01 00 0c 00 01 00 05 c0 00 02 04 20 00 00 00
	// IOAM query: 7b fc 00 04 00 07 00 00
	// request 1 for ldp 192.0.2.4/32, namespaces [7]
}
