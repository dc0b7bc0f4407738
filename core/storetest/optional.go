package storetest

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/otjwt/otjwt/core"
)

// The tests of the optional interfaces skip an implementation that lacks them.

func (t *ledgerTest) boxLedger() core.BoxLedger {
	ledger, ok := t.ledger.(core.BoxLedger)
	if !ok {
		t.Skip("not a core.BoxLedger")
	}
	return ledger
}

func (t *ledgerTest) wantBoxes(token core.TokenRef, names []string, expected ...[]byte) {
	t.Helper()
	got, err := t.boxLedger().Boxes(t.Context(), t.now, token, names)
	want(t.T, "Boxes", err, nil)
	if !reflect.DeepEqual(got, expected) {
		t.Fatalf("the boxes %q of %v are %x, want %x", names, token, got, expected)
	}
	for _, box := range got {
		clear(box) // the caller's own
	}
}

func (t *ledgerTest) boxesRoundTrip() {
	ledger, ctx := t.boxLedger(), t.Context()
	boxes := map[string][]byte{}
	var names []string
	var expected [][]byte
	for i := range 48 {
		name, box := fmt.Sprintf("n-_%03d", i), make([]byte, core.MaxBoxBytes-i*127/47)
		for j := range box {
			box[j] = byte(i * j)
		}
		boxes[name], names, expected = box, append(names, name), append(expected, bytes.Clone(box))
	}
	want(t.T, "Admit", ledger.Admit(ctx, t.now, first, ttl), nil)
	want(t.T, "PutBoxes", ledger.PutBoxes(ctx, t.now, first, boxes), nil)
	for _, box := range boxes {
		clear(box)
	}
	want(t.T, "Spend", ledger.Spend(ctx, t.now, first, 1, 0), nil)
	for range 2 {
		t.wantBoxes(first, names, expected...)
	}
	t.wantBoxes(first, []string{names[1], "N-_000", names[0]}, expected[1], nil, expected[0])
}

func (t *ledgerTest) boxesGoWithTheirToken() {
	ledger, ctx, names := t.boxLedger(), t.Context(), []string{"origin"}
	put := func(token core.TokenRef) error {
		return ledger.PutBoxes(ctx, t.now, token, map[string][]byte{names[0]: []byte(token.Session + token.Token)})
	}
	want(t.T, "PutBoxes for an unknown token", put(first), core.ErrNotLive)
	t.wantBoxes(first, names, nil)
	for _, token := range []core.TokenRef{first, second, stranger} {
		want(t.T, "Admit", ledger.Admit(ctx, t.now, token, ttl), nil)
		want(t.T, "PutBoxes", put(token), nil)
	}
	t.wantBoxes(third, names, nil)
	want(t.T, "Strike", ledger.Strike(ctx, t.now, first, 1), nil)
	t.wantBoxes(first, names, nil)
	t.wantBoxes(second, names, []byte("sessionsecond"))
	want(t.T, "Drop", ledger.Drop(ctx, second.Session), nil)
	t.wantBoxes(second, names, nil)
	want(t.T, "PutBoxes after Drop", put(second), core.ErrNotLive)
	t.wantBoxes(stranger, names, []byte("anotherfirst"))
}

func (t storeTest) endedSubjects() {
	store, ok := t.store.(core.EndedLister)
	if !ok {
		t.Skip("not a core.EndedLister")
	}
	for subject, ended := range map[string][]bool{"live": {false}, "twice": {true, true}, "mixed": {false, true}} {
		var change core.Change
		for i, flag := range ended {
			session := sample(subject).Sessions[0]
			session.ID, session.Ended = fmt.Sprint(subject, i), flag
			change.PutSessions = append(change.PutSessions, session)
		}
		want(t.T, "Update", t.try(subject, change), nil)
	}
	all, err := store.EndedSubjects(t.Context(), 10)
	want(t.T, "EndedSubjects", err, nil)
	one, err := store.EndedSubjects(t.Context(), 1)
	want(t.T, "EndedSubjects", err, nil)
	if slices.Sort(all); !slices.Equal(all, []string{"mixed", "twice"}) || len(one) != 1 || !slices.Contains(all, one[0]) {
		t.Fatalf("got %q, and %q with a limit of 1", all, one)
	}
}

func (t storeTest) storeID() {
	store, ok := t.store.(core.IdentifiedStore)
	if !ok {
		t.Skip("not a core.IdentifiedStore")
	}
	before := store.StoreID()
	want(t.T, "Update", t.try("alice", putAll(sample("alice"))), nil)
	if after := store.StoreID(); before == "" || after != before {
		t.Fatalf("the id was %q, and then %q", before, after)
	}
}

// A store may drop the fields that sessions did not always have, but then all of them.
func (t storeTest) sessionDetails() {
	bare := sample("alice")
	detailed := func(text string) core.Records {
		r := sample("alice")
		s := &r.Sessions[0]
		s.Renewed, s.RightsChanged, s.OwnRights = start.Add(4*time.Millisecond), start.Add(5*time.Millisecond), true
		s.Address, s.UserAgent, s.Scope, s.Claims = "2001:db8::1", text, "own "+text, `{ "b": 1.0, "a": "\u0000",  "b": 2 }`
		return r
	}
	t.write("alice", putAll(detailed("agent")))
	if rows := t.records("alice").Sessions; len(rows) == 1 && rows[0].Renewed.IsZero() && rows[0].RightsChanged.IsZero() {
		t.holds("alice", bare)
		t.Skip("the store drops a session's details and rights, so Auth.SetRights and Auth.ExpireTokens will fail")
	}
	for _, text := range hostileTexts {
		t.write("alice", putAll(detailed(text)))
		t.holds("alice", detailed(text))
	}
	t.write("alice", putAll(bare))
	t.holds("alice", bare)
}
