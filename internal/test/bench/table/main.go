// Table prints the results that benchmarks saved, read from standard input.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"

	"github.com/nrpd/nrpd/internal/test/bench"
)

func main() {
	var results []bench.Result
	for input := json.NewDecoder(os.Stdin); input.More(); {
		var result bench.Result
		if err := input.Decode(&result); err != nil {
			log.Fatal(err)
		}
		results = append(results, result)
	}
	fmt.Print(bench.Table(results))
}
