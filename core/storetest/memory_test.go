package storetest_test

import (
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/storetest"
)

func TestMemoryStore(t *testing.T) {
	storetest.Store(t, func(*testing.T) core.Store { return core.NewMemoryStore(0) })
}

func TestMemoryLedger(t *testing.T) {
	storetest.Ledger(t, func(*testing.T) core.Ledger { return core.NewMemoryLedger(0) })
}
