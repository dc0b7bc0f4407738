package core_test

import (
	"context"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// A router that matches before decoding sends these spellings to a wildcard route.
func TestTokenThatAnEndpointHasSpentWorksAtNoRoute(t *testing.T) {
	w := newWorld(t, core.Config{})
	atRoute := func(target, token string) core.Code {
		_, code := w.verify(w.request("POST", target, "", token))
		return code
	}
	s := w.signer()
	token := s.Sign("POST", "/auth/renew", "")
	rig.Equal(t, []core.Code{w.serve("POST", "/auth/renew", "", token).code, atRoute("/auth/%72enew", token)}, []core.Code{passed, core.CodeTokenReplayed})

	s.Skew = time.Minute
	for path, respelled := range map[string]string{"/auth/renew": "/auth/%72enew", "/auth/logout": "/auth/%6cogout"} {
		token := s.Sign("POST", path, "")
		rig.Equal(t, w.serve("POST", path, "", token).code, core.CodeClockSkew)
		w.clock.Advance(s.Skew)
		rig.Equal(t, atRoute(respelled, token), core.CodeTokenReplayed)
	}
}

// A middleware that cannot tell where a request is going verifies it on its way to the endpoint.
func TestSpentCounterStopsNeitherRenewalNorLogout(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	for _, path := range []string{"/auth/renew", "/auth/logout"} {
		token := s.Sign("POST", path, "")
		_, code := w.verify(w.request("POST", path, "", token))
		rig.Equal(t, []core.Code{code, w.serve("POST", path, "", token).code}, []core.Code{passed, passed})
	}
}

type spendsNothing struct{ core.Ledger }

func (spendsNothing) Spend(context.Context, time.Time, core.TokenRef, uint64, uint32) error {
	return context.DeadlineExceeded
}

// A thief can keep a session's counters busy.
func TestLogoutNeedsNoCounterButRenewalDoes(t *testing.T) {
	w := newWorld(t, core.Config{Ledger: spendsNothing{core.NewMemoryLedger(16)}})
	s := w.signer()
	rig.Equal(t, []core.Code{w.renew(&s), w.postSigned(s, "/logout", nil).code}, []core.Code{core.CodeUnavailable, passed})
}
