package sqldrivers

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/sqlstore"
	"github.com/otjwt/otjwt/core/storetest"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

func TestPQContractThroughPgBouncer(t *testing.T) {
	server := testenv.StartPostgreSQL(t)
	storetest.Store(t, func(t *testing.T) core.Store {
		return pq(server.NewPooledDatabase(t) + "&binary_parameters=yes").store(t)
	})
}

func TestPQServerCrashesAndComesBack(t *testing.T) {
	server := testenv.StartPostgreSQL(t)
	s := pq(server.URL).store(t)
	want(t, touch(t.Context(), s, "alice", "alice"), nil)
	server.Kill()
	for range 3 {
		if _, err := s.Account(t.Context(), "alice"); err == nil || errors.Is(err, core.ErrNotFound) {
			t.Fatalf("got %v from a server that is down", err)
		}
	}
	server.Restart()
	wantTouches(t, s, "alice", 1)
}

func TestPQErrorsHoldNoPassword(t *testing.T) {
	const password = "hunter2"
	server := testenv.StartPostgreSQL(t)
	misplaced, err := url.Parse(server.URL)
	want(t, err, nil)
	misplaced.Path = password
	for dsn, hint := range map[string]string{
		"postgres://otjwt:" + password + "@" + server.Addr + "/postgres?sslmode=disable": "password is wrong",
		"postgres://otjwt:" + password + "@" + testenv.FreeAddr(t) + "/postgres":         "refused",
		"postgres://otjwt:" + password + "@" + server.Addr + "/postgres?sslmode=require": "check the data source name",
		misplaced.String(): "does not exist",
	} {
		_, err := sqlstore.New(t.Context(), pq(dsn).db(t), sqlstore.PostgreSQL)
		if text := fmt.Sprintf("%v %#[1]v", err); strings.Contains(text, password) || !strings.Contains(text, hint) {
			t.Errorf("got %v, want %q and no password", err, hint)
		}
	}
}
