package spent

import (
	"fmt"
	"runtime"
	"strings"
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

// The budget bounds memory only if nothing takes more than it is charged.
func TestTokensAreChargedWhatTheyTake(t *testing.T) {
	if rig.RanAlone(t) {
		return
	}
	const sessions, tokens = 500, 64
	ctx, now := t.Context(), new(rig.Clock).Now()
	for _, c := range []struct{ chunks, boxes int }{{0, 0}, {1, 0}, {3, 0}, {0, 1}, {1, 2}, {1, 48}} {
		l, boxes := New(2*sessions), map[string][]byte{}
		for i := range c.boxes {
			boxes[fmt.Sprintf("%06d", i)] = make([]byte, 111)
		}
		var ref Ref
		before := rig.LiveHeap()
		for i := range sessions * tokens {
			ref = Ref{fmt.Sprintf("%022d", i/tokens), fmt.Sprintf("%022d", i)}
			rig.OK(t, l.Admit(ctx, now, ref, time.Minute))
			if c.boxes > 0 {
				rig.OK(t, l.PutBoxes(now, ref, boxes))
			}
			for stream := range uint64(c.chunks) {
				rig.OK(t, l.Spend(ctx, now, ref, stream, 0))
			}
		}
		taken := int(rig.LiveHeap()-before) / (sessions * tokens)
		if charged := l.Find(now, ref).bytes(); taken > charged || taken < charged/2 {
			t.Errorf("a token with %+v takes %d bytes, and is charged %d", c, taken, charged)
		}
	}
}

func TestPackedBoxesCannotPassForAnIDOrForEachOther(t *testing.T) {
	ctx, now, ref, l := t.Context(), new(rig.Clock).Now(), Ref{"session", "token"}, New(4)
	rig.OK(t, l.Admit(ctx, now, ref, time.Minute))
	const packedLook = "\x01b\x01x"
	rig.OK(t, l.PutBoxes(now, ref, map[string][]byte{"a": []byte(packedLook)}))
	rig.Equal(t, l.Boxes(now, ref, []string{"a", "b", "", "token"}), [][]byte{[]byte(packedLook), nil, nil, nil})
	rig.Is(t, l.Spend(ctx, now, Ref{"session", "token\x01a\x04" + packedLook}, 1, 1), ErrNotLive)
	rig.OK(t, l.Spend(ctx, now, ref, 1, 1))

	rig.Contains(t, l.PutBoxes(now, ref, map[string][]byte{"a": make([]byte, MaxBoxBytes+1)}), "a box has 129 bytes")
	rig.Contains(t, l.PutBoxes(now, ref, map[string][]byte{strings.Repeat("n", 256): {1}}), "its name 256")
	rig.Equal(t, l.Boxes(now, ref, []string{"a"}), [][]byte{[]byte(packedLook)})
}

func TestRenewalWithOneBoxFitsTheSessionsOwnRoom(t *testing.T) {
	ctx, now, l := t.Context(), new(rig.Clock).Now(), New(4)
	l.budget.Add(l.budget.Account("session"), sharedEntryBytes)
	refs := []Ref{{"session", "old"}, {"session", "new"}}
	for _, ref := range refs {
		rig.OK(t, l.Admit(ctx, now, ref, time.Minute))
		rig.OK(t, l.PutBoxes(now, ref, map[string][]byte{"origin": make([]byte, MaxBoxBytes)}))
		rig.OK(t, l.Spend(ctx, now, ref, 1, 0))
	}
	rig.OK(t, l.Spend(ctx, now, refs[0], 1, 1))
}
