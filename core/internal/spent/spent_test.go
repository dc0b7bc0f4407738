package spent

import (
	"fmt"
	"runtime"
	"testing"
	"time"
	"weak"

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

func TestEntryKeepsItsLiveTokensAndNoOthersAsItGrows(t *testing.T) {
	ctx, now := t.Context(), new(rig.Clock).Now()
	for tokens := 1; tokens <= 5; tokens++ {
		l, ref := New(4), func(i int) Ref { return Ref{"session", fmt.Sprint("token", i)} }
		for i := range tokens {
			rig.OK(t, l.Admit(ctx, now, ref(i), time.Minute))
			rig.OK(t, l.Spend(ctx, now, ref(i), 7, 0))
			rig.OK(t, l.Spend(ctx, now, ref(i), 3, 0)) // its chunk sorts before the first
		}
		first := weak.Make(l.Find(now, ref(0)))
		rig.OK(t, l.Strike(ctx, now, ref(0), 1))
		runtime.GC()
		rig.Equal(t, first.Value(), nil)
		rig.Is(t, l.Spend(ctx, now, ref(0), 7, 1), ErrNotLive)
		for i := 1; i < tokens; i++ {
			rig.Is(t, l.Spend(ctx, now, ref(i), 7, 0), ErrSpent)
			rig.Is(t, l.Spend(ctx, now, ref(i), 3, 0), ErrSpent)
		}
		rig.Is(t, l.Spend(ctx, now, Ref{"sessiont", "oken1"}, 7, 1), ErrNotLive)
	}
}
