// Demo builds Figure 1 of the End.NRP draft, floods it, and shows that the two
// leased lines hold their rates. It fails if they do not. Run it with `make demo`.
package main

import (
	"flag"
	"os"

	"github.com/nrpd/nrpd/internal/test/lab"
)

func main() {
	keep := flag.Bool("keep", false, "leave the lab up until Ctrl-C")
	scale := flag.Uint("scale", 0, "divide the draft's rates by `N`; the default suits the machine")
	flag.Parse()
	lab.Main(func(t lab.TB) {
		d := &demo{t: t, out: os.Stdout, scale: *scale}
		d.run()
		if *keep {
			d.explore(os.Stdin)
		}
	})
}
