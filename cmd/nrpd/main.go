// Command nrpd runs beside FRR, and gives it network slices with guaranteed
// bandwidth, SR Policies in BGP-LS, and MPLS ping.
package main

import (
	"os"

	"github.com/nrpd/nrpd/internal/daemon"
)

func main() { os.Exit(daemon.Main(os.Args[1:])) }
