package zapi_test

import (
	"fmt"
	"log"

	"github.com/nrpd/nrpd/zapi"
)

// The same request has a different command number in FRR 8.4 and in 10.3, so each release has its own codec.
func ExampleCodec_Append() {
	for _, version := range []string{"8.4.4", "10.3"} {
		release, err := zapi.ParseRelease(version)
		if err != nil {
			log.Fatal(err)
		}
		codec, err := zapi.NewCodec(release, 1)
		if err != nil {
			log.Fatal(err)
		}
		message, err := codec.Append(nil, zapi.WatchRouterID{})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("% x (FRR %v)\n", message, release)
	}
	// Output:
	// 00 0c fe 06 00 00 00 00 00 0f 00 01 (FRR 8.4.4)
	// 00 0c fe 06 00 00 00 00 00 10 00 01 (FRR 10.3)
}

func ExampleCodec_Decode() {
	codec, err := zapi.NewCodec(zapi.Release{Major: 10, Minor: 3}, 1)
	if err != nil {
		log.Fatal(err)
	}
	event, err := codec.Decode([]byte{
		0, 16, 254, 6, 0, 0, 0, 0, 0, 18, // length, marker, version, VRF, ROUTER_ID_UPDATE
		2, 192, 0, 2, 1, 32, // family, address, prefix length
	})
	if err != nil {
		log.Fatal(err)
	}
	if id, ok := event.(zapi.RouterID); ok {
		fmt.Println("router ID", id.Addr)
	}
	// Output: router ID 192.0.2.1
}
