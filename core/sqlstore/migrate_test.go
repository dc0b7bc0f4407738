package sqlstore

import (
	"errors"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
)

func TestServersStartTogether(t *testing.T) {
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		const servers, updates = 8, 10
		d := create(t)
		errs := make([]error, servers)
		var running sync.WaitGroup
		for i := range errs {
			db := d.db(t)
			running.Go(func() {
				s, err := New(t.Context(), db, d.dialect)
				for n := 0; n < updates && err == nil; n++ {
					_, err = increment(t.Context(), s)
				}
				errs[i] = err
			})
		}
		running.Wait()
		want(t, errors.Join(errs...), nil)
		wantNextStep(t, d.store(t), servers*updates+1)
	})
}

func TestNewerSchemaIsRefused(t *testing.T) {
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		d := create(t)
		d.store(t)
		d.exec(t, "UPDATE otjwt_schema SET version = version + 1")
		_, err := New(t.Context(), d.db(t), d.dialect)
		want(t, err, ErrNewerSchema)
	})
}

func TestFailedMigrationLeavesNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		d := create(t)
		d.exec(t, "CREATE TABLE otjwt_sessions (in_the_way INTEGER)")
		if _, err := New(t.Context(), d.db(t), d.dialect); err == nil || !strings.Contains(err.Error(), "otjwt_sessions") {
			t.Fatalf("got %v, want an error that names the table", err)
		}
		d.exec(t, "DROP TABLE otjwt_sessions")
		wantNextStep(t, d.store(t), 1)
	})
}

func (d database) atVersion1(t *testing.T) database {
	fixture, err := os.ReadFile("testdata/" + strings.ToLower(string(d.dialect)) + "_v1.sql")
	want(t, err, nil)
	d.exec(t, string(fixture))
	return d
}

func TestVersion1OpensWhole(t *testing.T) {
	at := func(ms int64) time.Time { return time.UnixMilli(ms).UTC() }
	expected := core.Records{
		Account: &core.AccountRecord{
			Subject: "alice", Username: "zoë@example.com", PasswordHash: "$argon2id$v=19$m=8,t=1,p=1$c2FsdA$aGFzaA",
			Profile: []byte(`{"a": 1}`), SealedAuthenticator: []byte{0, 255, 1}, AuthenticatorStep: 58000000,
			Active: true, Created: at(1700000000001),
		},
		Keys: []core.KeyRecord{{
			ID: "device", Subject: "alice", Kind: core.KeyDevice, Label: "Zoë's phone", Sealed: []byte{2, 0, 254},
			Replaces: "older", Salt: []byte{3, 0, 253}, Created: at(1700000000002),
		}, {
			ID: "service", Subject: "alice", Kind: core.KeyService, Sealed: []byte{4}, Scope: "read write",
			Claims: []byte(`{"b": 2}`), Created: at(1700000000003), Expires: at(1800000000004),
		}},
		Sessions: []core.SessionRecord{{
			ID: "ended", Subject: "alice", KeyID: "gone", Mode: core.ModeHOTP, Ended: true,
			Created: at(1700000000007), Expires: at(1800000000008),
		}, {
			ID: "live", Subject: "alice", KeyID: "device", Mode: core.ModeRequest, CookieHash: "Y29va2ll",
			Created: at(1700000000005), Expires: at(1800000000006),
		}},
	}
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		s := create(t).atVersion1(t).store(t)
		got, err := s.Records(t.Context(), "alice")
		want(t, err, nil)
		slices.SortFunc(got.Keys, func(a, b core.KeyRecord) int { return strings.Compare(a.ID, b.ID) })
		slices.SortFunc(got.Sessions, func(a, b core.SessionRecord) int { return strings.Compare(a.ID, b.ID) })
		if !reflect.DeepEqual(got, expected) {
			t.Errorf("got  %+v %+v\nwant %+v %+v", got.Account, got, expected.Account, expected)
		}
		want(t, apply(t.Context(), s, "alice", core.Change{PutAccount: got.Account, PutKeys: got.Keys, PutSessions: got.Sessions}), nil)
	})
}
