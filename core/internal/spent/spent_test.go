package spent

import (
	"fmt"
	"testing"
	"time"

	"github.com/otjwt/otjwt/internal/test/rig"
)

// Package storetest holds this ledger to the whole contract.

func TestFoundTokenSharesItsBitsAndEndsWithItsEntry(t *testing.T) {
	ctx, now, ref, l := t.Context(), new(rig.Clock).Now(), Ref{"session", "token"}, New(4)
	rig.Equal(t, l.Find(now, ref), nil)
	rig.OK(t, l.Admit(ctx, now, ref, time.Minute))
	rig.OK(t, l.Spend(ctx, now, ref, 7, 0))
	token := l.Find(now, ref)
	spend := func(stream uint64, counter uint32) string {
		return fmt.Sprint(token.SpendRecent(now.UnixMilli(), stream, counter))
	}
	rig.Equal(t, []string{spend(7, 1), spend(7, 0), spend(8, 0), spend(7, chunkCounters)}, []string{"true <nil>", "true " + ErrSpent.Error(), "false <nil>", "false <nil>"})
	rig.Is(t, l.Spend(ctx, now, ref, 7, 1), ErrSpent)
	rig.OK(t, l.Drop(ctx, ref.Session))
	rig.Equal(t, spend(7, 2), "false <nil>")
}
