package storetest_test

import (
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/storetest"
)

func Example() {
	// The body of a test in your own package: func TestContract(t *testing.T).
	_ = func(t *testing.T) {
		storetest.Store(t, func(t *testing.T) core.Store {
			// Open yours on an empty database, and close it in t.Cleanup.
			return core.NewMemoryStore(0)
		})
		storetest.Ledger(t, func(t *testing.T) core.Ledger {
			return core.NewMemoryLedger(0)
		})
	}
}
