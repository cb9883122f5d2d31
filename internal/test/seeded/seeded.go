// Package seeded, once imported, makes a package's property tests draw the same
// cases in every run. The command line's -rapid.seed still overrides it.
package seeded

import (
	"flag"

	_ "pgregory.net/rapid" // defines the flag
)

func init() {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
}
