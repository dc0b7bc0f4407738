// The demo runs a server and a client over real HTTP on loopback, once on each
// framework, and prints what happens. It exits non-zero on a surprise.
package main

import (
	"bytes"
	"fmt"
	"os"
	"sync"
)

func main() {
	// The frameworks run side by side, so that they wait for expiry together.
	outputs := make([]bytes.Buffer, len(frameworks))
	failures := make([]error, len(frameworks))
	var wg sync.WaitGroup
	for i, f := range frameworks {
		wg.Go(func() { failures[i] = run(&outputs[i], f) })
	}
	wg.Wait()

	status := 0
	for i, f := range frameworks {
		fmt.Printf("%s\n%s", f.name, &outputs[i])
		if failures[i] != nil {
			fmt.Printf("  SURPRISE: %v\n", failures[i])
			status = 1
		}
		fmt.Println()
	}
	os.Exit(status)
}
