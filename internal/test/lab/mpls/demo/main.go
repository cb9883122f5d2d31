// Command demo shows MPLS traceroute and IOAM discovery over four FRR routers. `make demo-lsp` runs it.
package main

import (
	"fmt"
	"os"

	"github.com/nrpd/nrpd/internal/test/lab"
	"github.com/nrpd/nrpd/internal/test/lab/mpls"
)

func main() {
	lab.Main(func(t lab.TB) {
		if lab.Emulated() {
			lab.LoadModules(t, "mpls_router", "mpls_iptunnel")
			fmt.Println("The kernel is emulated, so round trips are far longer than real ones.")
		}
		fmt.Println("Starting four FRR routers, r1 to r4, with LDP and Segment Routing...")
		mpls.Build(lab.New(t), false).Show(os.Stdout)
	})
}
