package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/storetest"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestContract(t *testing.T) {
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		storetest.Store(t, func(t *testing.T) core.Store { return create(t).store(t) })
	})
}

func TestNewRefusesBadArguments(t *testing.T) {
	_, noDB := New(t.Context(), nil, SQLite)
	_, noDialect := New(t.Context(), newSQLite(t).db(t), "")
	_, wrongDialect := New(t.Context(), newSQLite(t).db(t), PostgreSQL)
	for hint, err := range map[string]error{"db is nil": noDB, "sqlstore.SQLite": noDialect, "as PostgreSQL": wrongDialect} {
		if err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("got %v, want an error with %q", err, hint)
		}
	}
}

func TestPutCannotTakeAnotherSubjectsRow(t *testing.T) {
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		s := create(t).store(t)
		want(t, apply(t.Context(), s, "alice", core.Change{
			PutKeys:     []core.KeyRecord{{ID: "id", Subject: "alice"}},
			PutSessions: []core.SessionRecord{{ID: "id", Subject: "alice", KeyID: "id"}},
		}), nil)
		for _, change := range []core.Change{
			{PutAccount: &core.AccountRecord{Subject: "alice"}},
			{PutKeys: []core.KeyRecord{{ID: "new", Subject: "alice"}}},
			{PutKeys: []core.KeyRecord{{ID: "id", Subject: "mallory"}}},
			{PutSessions: []core.SessionRecord{{ID: "id", Subject: "mallory"}}},
		} {
			want(t, apply(t.Context(), s, "mallory", change), errForeignRow)
		}
		session, key, err := s.Session(t.Context(), "id")
		if err != nil || session.Subject != "alice" || key.Subject != "alice" {
			t.Errorf("got %+v, %+v and error %v, want alice's rows", session, key, err)
		}
	})
}

func TestEndedSubjects(t *testing.T) {
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		s := create(t).store(t)
		list := func(limit int) []string {
			subjects, err := s.EndedSubjects(t.Context(), limit)
			want(t, err, nil)
			return slices.Sorted(slices.Values(subjects))
		}
		rig.Equal(t, list(10), nil)
		for subject, sessions := range map[string][]bool{"alice": {true, true, true}, "bob": {false}, "carol": {false, true}} {
			for i, ended := range sessions {
				session := core.SessionRecord{ID: fmt.Sprint(subject, i), Subject: subject, Ended: ended}
				want(t, apply(t.Context(), s, subject, core.Change{PutSessions: []core.SessionRecord{session}}), nil)
			}
		}
		rig.Equal(t, list(10), []string{"alice", "carol"})
		rig.Equal(t, []int{len(list(2)), len(list(1)), len(list(0)), len(list(-1))}, []int{2, 1, 0, 0})
		want(t, apply(t.Context(), s, "carol", core.Change{DeleteSessions: []string{"carol1"}}), nil)
		rig.Equal(t, list(10), []string{"alice"})
	})
}

func TestWaitingForASubjectEndsWithTheContext(t *testing.T) {
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		d := create(t)
		holder, other := d.store(t), d.store(t)
		wantNextStep(t, holder, 1)
		want(t, holder.Update(t.Context(), "counter", func(core.Records) (core.Change, error) {
			for _, s := range []*Store{holder, other} {
				wantDeadline(t, func(ctx context.Context) error { _, err := increment(ctx, s); return err })
				_, err := s.Account(t.Context(), "counter") // readers do not wait
				want(t, err, nil)
			}
			return core.Change{}, nil
		}), nil)
		wantNextStep(t, other, 2)
		wantNextStep(t, holder, 3)
	})
}

func TestOneConnectionIsEnough(t *testing.T) {
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		d := create(t)
		db := d.db(t)
		db.SetMaxOpenConns(1)
		s, err := New(t.Context(), db, d.dialect)
		want(t, err, nil)
		// A refusal must hand the connection back outside any transaction.
		refusal := errors.New("no")
		want(t, s.Update(t.Context(), "counter", func(core.Records) (core.Change, error) { return core.Change{}, refusal }), refusal)
		wantNextStep(t, d.store(t), 1)
		wantNextStep(t, s, 2)
	})
}

func TestEveryQueryUsesAnIndex(t *testing.T) {
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		d := create(t)
		s := d.store(t)
		conn, err := s.db.Conn(t.Context())
		want(t, err, nil)
		defer func() { _ = conn.Close() }()
		explain, fields := "EXPLAIN QUERY PLAN ", func(line *string) []any { return []any{new(int), new(int), new(int), line} }
		if d.dialect == PostgreSQL {
			// The tables are empty, so a scan would be the planner's choice.
			want(t, exec(t.Context(), conn, "SET enable_seqscan = off"), nil)
			explain, fields = "EXPLAIN ", func(line *string) []any { return []any{line} }
		}
		scan := regexp.MustCompile(`Seq Scan|SCAN (otjwt_|s\b)`)
		for statement, args := range map[string][]any{
			selectAccount: {"a"}, selectKey: {"a"}, selectSession: {"a"}, selectSubjects: {"a", 10},
			selectAccountOfSubject: {"a"}, selectKeysOfSubject: {"a"}, selectSessionsOfSubject: {"a"},
			deleteAccount: {"a"}, deleteKey: {"a", "b"}, deleteSession: {"a", "b"},
			s.deleteExpired("otjwt_keys"): {1}, s.deleteExpired("otjwt_sessions"): {1},
		} {
			lines, err := query(t.Context(), conn, fields, explain+statement, args...)
			want(t, err, nil)
			if plan := fmt.Sprint(lines); scan.MatchString(plan) || !strings.Contains(strings.ToUpper(plan), "INDEX") {
				t.Errorf("%s\nhas the plan %s", statement, plan)
			}
		}
	})
}
