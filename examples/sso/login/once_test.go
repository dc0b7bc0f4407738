package login

import (
	"errors"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
)

func TestOneSubjectCannotFillTheLedgerForOthers(t *testing.T) {
	now := time.Now()
	s := &Server{cfg: Config{Ledger: core.NewMemoryLedger(0), Now: func() time.Time { return now }}}
	spend := func(subject, id string) int {
		err := s.spend(t.Context(), subject, id, now.Add(time.Hour))
		if f, ok := errors.AsType[*failure](err); ok {
			return f.status
		}
		if err != nil {
			t.Fatal(err)
		}
		return http.StatusOK
	}
	want := func(what string, got, status int) {
		t.Helper()
		if got != status {
			t.Fatalf("%s: got %d, want %d", what, got, status)
		}
	}
	for i := range core.MaxProofs {
		want("below the cap", spend("busy", strconv.Itoa(i)), http.StatusOK)
	}
	want("past the cap", spend("busy", "new"), http.StatusTooManyRequests)
	want("another subject", spend("quiet", "new"), http.StatusOK)
	want("no id", spend("quiet", ""), http.StatusUnauthorized)

	now = now.Add(time.Hour + time.Minute)
	want("the oldest, on a server whose clock is ahead", spend("busy", "0"), http.StatusUnauthorized)
	now = now.Add(spentGrace)
	want("after all have expired", spend("busy", "new"), http.StatusOK)
}
