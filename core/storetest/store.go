package storetest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
)

// Store runs the contract of [core.Store] as subtests, one after another. Each
// calls open once and needs an empty store, safe for concurrent use.
func Store(t *testing.T, open func(t *testing.T) core.Store) {
	for _, c := range []struct {
		name string
		run  func(storeTest)
	}{
		{"Empty", storeTest.empty},
		{"EveryFieldRoundTrips", storeTest.everyFieldRoundTrips},
		{"PutReplacesWhole", storeTest.putReplacesWhole},
		{"LargeValues", storeTest.largeValues},
		{"HostileTextStaysText", storeTest.hostileTextStaysText},
		{"CallersOwnTheirMemory", storeTest.callersOwnTheirMemory},
		{"NothingCascades", storeTest.nothingCascades},
		{"DeletesStayInTheirSubject", storeTest.deletesStayInTheirSubject},
		{"Subjects", storeTest.subjects},
		{"EndedSubjects", storeTest.endedSubjects},
		{"StoreID", storeTest.storeID},
		{"SessionDetails", storeTest.sessionDetails},
		{"Sweep", storeTest.sweep},
		{"SweepLeavesNoBacklog", storeTest.sweepLeavesNoBacklog},
		{"DecideErrorWritesNothing", storeTest.decideErrorWritesNothing},
		{"UsernameTakenWritesNothing", storeTest.usernameTakenWritesNothing},
		{"UsernameIsFreed", storeTest.usernameIsFreed},
		{"CancelledUpdateIsWholeOrNothing", storeTest.cancelledUpdateIsWholeOrNothing},
		{"PanicReleasesTheSubject", storeTest.panicReleasesTheSubject},
		{"UpdatesOfANewSubjectTakeTurns", storeTest.updatesOfANewSubjectTakeTurns},
		{"UsernameRace", storeTest.usernameRace},
		{"ReadsAreSnapshots", storeTest.readsAreSnapshots},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(storeTest{t, open(t)}) })
	}
}

type storeTest struct {
	*testing.T
	store core.Store
}

// sample returns one row of each kind, in which every field is set and no two
// are alike. The JSON is of the sort that a JSON column would tidy up.
func sample(subject string) core.Records {
	return core.Records{
		Account: &core.AccountRecord{
			Subject: subject, Username: "name-" + subject, PasswordHash: "$argon2id$v=19$m=8,t=1,p=1$c2FsdA$aGFzaA",
			Profile:             json.RawMessage(`{ "b": 1.0, "a": "\u0000",  "b": 2 }`),
			SealedAuthenticator: []byte{0, 0xff, '\'', 0}, AuthenticatorStep: 1<<53 + 1,
			Active: true, Created: start.Add(time.Millisecond),
		},
		Keys: []core.KeyRecord{{
			ID: "key-" + subject, Subject: subject, Kind: core.KeyDevice, Label: "laptop",
			Sealed: []byte{0xc3, 0x28, 0, 1}, Scope: "read write", Claims: json.RawMessage("{\"z\":1e2,\n\"a\":null}"),
			Replaces: "older-key", Salt: []byte{'\\', 'x', 0, 0x80},
			Created: start.Add(2 * time.Millisecond), Expires: start.AddDate(300, 0, 0),
		}},
		Sessions: []core.SessionRecord{{
			ID: "session-" + subject, Subject: subject, KeyID: "key-" + subject, Mode: core.ModeHOTP,
			CookieHash: "Y29va2ll", Ended: true,
			Created: start.Add(3 * time.Millisecond).In(time.FixedZone("", 5*3600+45*60)), Expires: start.Add(time.Hour),
		}},
	}
}

func putAll(r core.Records) core.Change {
	return core.Change{PutAccount: r.Account, PutKeys: r.Keys, PutSessions: r.Sessions}
}

func (t storeTest) try(subject string, change core.Change) error {
	return t.store.Update(t.Context(), subject, func(core.Records) (core.Change, error) { return change, nil })
}

func (t storeTest) write(subject string, change core.Change) {
	t.Helper()
	want(t.T, "Update", t.try(subject, change), nil)
}

func (t storeTest) writeSample(subject string) core.Records {
	t.Helper()
	t.write(subject, putAll(sample(subject)))
	return sample(subject)
}

func (t storeTest) records(subject string) core.Records {
	t.Helper()
	r, err := t.store.Records(t.Context(), subject)
	want(t.T, "Records", err, nil)
	return r
}

// holds checks that every way to read a subject's rows gives expected.
func (t storeTest) holds(subject string, expected core.Records) {
	t.Helper()
	t.same("Records", t.records(subject), expected)

	var seen []core.Records
	want(t.T, "Update", t.store.Update(t.Context(), subject, func(r core.Records) (core.Change, error) {
		seen = append(seen, r)
		return core.Change{}, nil
	}), nil)
	if len(seen) != 1 {
		t.Fatalf("Update called decide %d times, want once", len(seen))
	}
	t.same("the argument of decide", seen[0], expected)
	t.same("Account, Key and Session", t.lookUp(expected), expected)
}

// lookUp reads each of the rows by its own name.
func (t storeTest) lookUp(rows core.Records) (found core.Records) {
	t.Helper()
	if rows.Account != nil {
		account, err := t.store.Account(t.Context(), rows.Account.Username)
		want(t.T, "Account", err, nil)
		found.Account = &account
	}
	keys := map[string]core.KeyRecord{}
	for _, row := range rows.Keys {
		key, err := t.store.Key(t.Context(), row.ID)
		want(t.T, "Key", err, nil)
		found.Keys, keys[row.ID] = append(found.Keys, key), row
	}
	for _, row := range rows.Sessions {
		session, key, err := t.store.Session(t.Context(), row.ID)
		want(t.T, "Session", err, nil)
		t.same("the key from Session", core.Records{Keys: []core.KeyRecord{key}}, core.Records{Keys: []core.KeyRecord{keys[row.KeyID]}})
		found.Sessions = append(found.Sessions, session)
	}
	return found
}

// lacks checks that none of the rows can be found by its name.
func (t storeTest) lacks(rows core.Records) {
	t.Helper()
	if rows.Account != nil {
		_, err := t.store.Account(t.Context(), rows.Account.Username)
		want(t.T, "Account "+rows.Account.Username, err, core.ErrNotFound)
	}
	for _, key := range rows.Keys {
		_, err := t.store.Key(t.Context(), key.ID)
		want(t.T, "Key "+key.ID, err, core.ErrNotFound)
	}
	for _, session := range rows.Sessions {
		_, _, err := t.store.Session(t.Context(), session.ID)
		want(t.T, "Session "+session.ID, err, core.ErrNotFound)
	}
}

func (t storeTest) same(what string, got, expected core.Records) {
	t.Helper()
	if got, expected := canonical(got), canonical(expected); !reflect.DeepEqual(got, expected) {
		t.Fatalf("%s:\n got %.2000s\nwant %.2000s", what, describe(got), describe(expected))
	}
}

func describe(r core.Records) string {
	return fmt.Sprintf("account %+v, keys %+v, sessions %+v", r.Account, r.Keys, r.Sessions)
}

// canonical copies r without what a store is free to choose: the order of
// rows, time zones, and whether an empty slice is nil.
func canonical(r core.Records) (c core.Records) {
	copyOf := func(b []byte) []byte {
		if len(b) == 0 {
			return nil
		}
		return bytes.Clone(b)
	}
	if r.Account != nil {
		a := *r.Account
		a.Profile, a.SealedAuthenticator, a.Created = copyOf(a.Profile), copyOf(a.SealedAuthenticator), a.Created.UTC()
		c.Account = &a
	}
	for _, k := range r.Keys {
		k.Sealed, k.Claims, k.Salt = copyOf(k.Sealed), copyOf(k.Claims), copyOf(k.Salt)
		k.Created, k.Expires = k.Created.UTC(), k.Expires.UTC()
		c.Keys = append(c.Keys, k)
	}
	for _, s := range r.Sessions {
		s.Created, s.Expires, s.Renewed, s.RightsChanged = s.Created.UTC(), s.Expires.UTC(), s.Renewed.UTC(), s.RightsChanged.UTC()
		c.Sessions = append(c.Sessions, s)
	}
	slices.SortFunc(c.Keys, func(a, b core.KeyRecord) int { return cmp.Compare(a.ID, b.ID) })
	slices.SortFunc(c.Sessions, func(a, b core.SessionRecord) int { return cmp.Compare(a.ID, b.ID) })
	return c
}
