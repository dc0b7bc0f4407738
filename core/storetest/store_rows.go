package storetest

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
)

func (t storeTest) empty() {
	t.holds("alice", core.Records{})
	t.lacks(sample("alice"))
	want(t.T, "Sweep", t.store.Sweep(t.Context(), start), nil)
	if page := t.page("", 10); len(page) > 0 {
		t.Fatalf("Subjects: got %q, want none", page)
	}
}

func (t storeTest) everyFieldRoundTrips() {
	t.holds("alice", t.writeSample("alice"))
}

func (t storeTest) putReplacesWhole() {
	full := t.writeSample("alice")
	bare := core.Records{
		Account: &core.AccountRecord{Subject: "alice", Username: "renamed"},
		Keys:    []core.KeyRecord{{ID: full.Keys[0].ID, Subject: "alice", Kind: core.KeyService}},
		Sessions: []core.SessionRecord{
			{ID: full.Sessions[0].ID, Subject: "alice", KeyID: "another", Mode: core.ModeRequest, Expires: start},
		},
	}
	t.write("alice", putAll(bare))
	t.holds("alice", bare)
	t.write("alice", putAll(full))
	t.holds("alice", full)
}

func (t storeTest) largeValues() {
	r := sample("alice")
	r.Account.Profile = json.RawMessage(`{"a":"` + strings.Repeat("é", 32<<10) + `"}`)
	r.Keys[0].Claims, r.Keys[0].Scope = r.Account.Profile, strings.Repeat("scope ", 1<<10)
	r.Keys[0].Sealed = nil
	for b := range 256 {
		r.Keys[0].Sealed = append(r.Keys[0].Sealed, byte(b))
	}
	t.write("alice", putAll(r))
	t.holds("alice", r)
}

func (t storeTest) hostileTextStaysText() {
	rows := func(text string) core.Records {
		return core.Records{
			Account:  &core.AccountRecord{Subject: text, Username: text, PasswordHash: text},
			Keys:     []core.KeyRecord{{ID: text, Subject: text, Kind: core.KeyDevice, Label: text, Scope: text, Replaces: text}},
			Sessions: []core.SessionRecord{{ID: text, Subject: text, KeyID: text, Mode: core.ModeTOTP, CookieHash: text, Expires: start}},
		}
	}
	for _, text := range hostileTexts {
		t.lacks(rows(text))
		t.write(text, putAll(rows(text)))
	}
	t.pagesThrough(hostileTexts)
	for _, text := range hostileTexts {
		t.holds(text, rows(text))
		t.write(text, core.Change{DeleteAccount: true, DeleteKeys: []string{text}, DeleteSessions: []string{text}})
		t.lacks(rows(text))
	}
}

func (t storeTest) callersOwnTheirMemory() {
	scribble := func(r core.Records) {
		key := &r.Keys[0]
		for _, b := range [][]byte{r.Account.Profile, r.Account.SealedAuthenticator, key.Sealed, key.Claims, key.Salt} {
			copy(b, bytes.Repeat([]byte{'!'}, len(b)))
		}
		r.Account.PasswordHash, key.Label, r.Sessions[0].CookieHash = "!", "!", "!"
	}
	written := sample("alice")
	t.write("alice", putAll(written))
	scribble(written)
	t.holds("alice", sample("alice"))

	scribble(t.records("alice"))
	found := t.lookUp(sample("alice"))
	scribble(found)
	_, key, err := t.store.Session(t.Context(), found.Sessions[0].ID)
	want(t.T, "Session", err, nil)
	found.Keys[0] = key
	scribble(found)
	want(t.T, "Update", t.store.Update(t.Context(), "alice", func(r core.Records) (core.Change, error) {
		scribble(r)
		return core.Change{}, nil
	}), nil)
	t.holds("alice", sample("alice"))
}

func (t storeTest) nothingCascades() {
	r := t.writeSample("alice")
	t.write("alice", core.Change{DeleteAccount: true})
	t.holds("alice", core.Records{Keys: r.Keys, Sessions: r.Sessions})
	t.write("alice", core.Change{DeleteKeys: []string{r.Keys[0].ID}})
	t.holds("alice", core.Records{Sessions: r.Sessions})
	t.write("alice", core.Change{DeleteSessions: []string{r.Sessions[0].ID}})
	t.holds("alice", core.Records{})
	t.lacks(r)

	t.writeSample("alice")
	t.write("alice", core.Change{DeleteSessions: []string{r.Sessions[0].ID}})
	t.holds("alice", core.Records{Account: r.Account, Keys: r.Keys})
}

// To the subject that is being updated, another's rows are missing rows.
func (t storeTest) deletesStayInTheirSubject() {
	r := t.writeSample("alice")
	t.write("mallory", core.Change{
		DeleteAccount: true, DeleteKeys: []string{"missing", r.Keys[0].ID}, DeleteSessions: []string{"missing", r.Sessions[0].ID},
	})
	t.holds("alice", r)
}

func (t storeTest) subjects() {
	t.writeSample("both")
	t.write("account", core.Change{PutAccount: sample("account").Account})
	t.write("a-session", core.Change{PutSessions: sample("a-session").Sessions})
	// Many rows of one subject must not fill a page.
	for i := range 5 {
		t.write("a-lot-of-keys", core.Change{PutKeys: []core.KeyRecord{{ID: strconv.Itoa(i), Subject: "a-lot-of-keys", Kind: core.KeyService}}})
	}
	t.write("key", core.Change{PutKeys: sample("key").Keys})
	order := t.pagesThrough([]string{"both", "account", "a-lot-of-keys", "key"})

	// The subject that a page ended with may be erased before the next is read.
	gone := core.Change{DeleteAccount: true}
	for _, key := range t.records(order[1]).Keys {
		gone.DeleteKeys = append(gone.DeleteKeys, key.ID)
	}
	t.write(order[1], gone)
	if page := t.page(order[1], 10); !slices.Equal(page, order[2:]) {
		t.Fatalf("Subjects after an erased one: got %q, want %q", page, order[2:])
	}
}

func (t storeTest) page(after string, limit int) []string {
	t.Helper()
	page, err := t.store.Subjects(t.Context(), after, limit)
	want(t.T, "Subjects", err, nil)
	return page
}

// pagesThrough checks that pages of any size give the subjects in one order,
// which it returns.
func (t storeTest) pagesThrough(subjects []string) []string {
	t.Helper()
	order := t.page("", len(subjects)+1)
	if !slices.Equal(slices.Sorted(slices.Values(order)), slices.Sorted(slices.Values(subjects))) {
		t.Fatalf("Subjects: got %q, want %q in any order", order, subjects)
	}
	for limit := 1; limit <= 3; limit++ {
		for i, after := range append([]string{""}, order...) {
			expected := order[i:min(i+limit, len(order))]
			if page := t.page(after, limit); !slices.Equal(page, expected) {
				t.Fatalf("Subjects(%q, %d): got %q, want %q", after, limit, page, expected)
			}
		}
	}
	return order
}

func (t storeTest) sweep() {
	r := core.Records{Account: sample("alice").Account}
	for i, expires := range []time.Time{start.AddDate(-30, 0, 0), start, start.Add(time.Millisecond)} {
		id := strconv.Itoa(i)
		r.Keys = append(r.Keys, core.KeyRecord{ID: id, Subject: "alice", Kind: core.KeySession, Expires: expires})
		r.Sessions = append(r.Sessions, core.SessionRecord{ID: id, Subject: "alice", KeyID: "0", Mode: core.ModeRequest, Ended: i == 2, Expires: expires})
	}
	r.Keys = append(r.Keys, core.KeyRecord{ID: "for-ever", Subject: "alice", Kind: core.KeyService})
	t.write("alice", putAll(r))
	t.holds("alice", r) // reads do not look at Expires

	want(t.T, "Sweep", t.store.Sweep(t.Context(), start), nil)
	t.holds("alice", core.Records{Account: r.Account, Keys: r.Keys[2:], Sessions: r.Sessions[2:]})
	t.lacks(core.Records{Keys: r.Keys[:2], Sessions: r.Sessions[:2]})

	want(t.T, "Sweep", t.store.Sweep(t.Context(), start.AddDate(100, 0, 0)), nil)
	t.holds("alice", core.Records{Account: r.Account, Keys: r.Keys[3:]})
}

// A store that deletes in batches must go on to the last one.
func (t storeTest) sweepLeavesNoBacklog() {
	const subjects, rows = 11, 100
	for i := range subjects {
		subject := strconv.Itoa(i)
		var change core.Change
		for j := range rows {
			id := strconv.Itoa(i*rows + j)
			change.PutKeys = append(change.PutKeys, core.KeyRecord{ID: id, Subject: subject, Kind: core.KeySession, Expires: start})
			change.PutSessions = append(change.PutSessions, core.SessionRecord{ID: id, Subject: subject, KeyID: id, Mode: core.ModeRequest, Expires: start})
		}
		t.write(subject, change)
	}
	want(t.T, "Sweep", t.store.Sweep(t.Context(), start), nil)
	for i := range subjects {
		t.holds(strconv.Itoa(i), core.Records{})
	}
}
