package core_test

import (
	"context"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/core/sqlstore"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestOnlyTheRedisLedgerIsCalledWithoutAGoroutine(t *testing.T) {
	type wrapper struct{ *redisledger.Ledger }
	inline := func(backend any) (same bool) {
		rig.OK(t, core.GateFor(backend).Do(t.Context(), "", func(context.Context) error {
			same = strings.Contains(string(debug.Stack()), "testing.tRunner")
			return nil
		}))
		return same
	}
	rig.Equal(t,
		[]bool{inline(new(sqlstore.Store)), inline(new(redisledger.Ledger)), inline(wrapper{}), inline(new(wrapper))},
		[]bool{false, true, false, false})
}
