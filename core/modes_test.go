package core_test

import (
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestTOTPHasOneStepOfSlackAndAllowsReplay(t *testing.T) {
	w := newWorld(t, core.Config{Mode: core.ModeTOTP})
	s := w.signer()
	for skew, want := range map[time.Duration]core.Code{
		-31 * time.Second: core.CodeInvalidToken, -30 * time.Second: passed, 0: passed, 59 * time.Second: passed, time.Minute: core.CodeInvalidToken,
	} {
		s.Skew = skew
		rig.Equal(t, []core.Code{w.try(s.TOTP()), w.try(s.TOTP())}, []core.Code{want, want})
	}
	s.Skew = 0
	rig.OK(t, w.EndSessions(t.Context(), "u1"))
	rig.Equal(t, w.try(s.TOTP()), core.CodeSessionEnded)
}

func TestHOTPAcceptsEachCounterInItsWindowOnce(t *testing.T) {
	const second = "https://second.example.com"
	w := newWorld(t, core.Config{Mode: core.ModeHOTP, Origins: []string{origin, second}})
	s := w.signer()
	for _, c := range []struct {
		counter uint64
		want    core.Code
	}{
		{65, core.CodeInvalidToken}, {64, passed}, {0, passed}, {0, core.CodeTokenReplayed}, {64, core.CodeTokenReplayed},
		{128, passed}, {63, core.CodeInvalidToken}, {65, passed}, {193, core.CodeInvalidToken},
	} {
		rig.Equal(t, w.try(s.HOTP(c.counter)), c.want)
	}
	elsewhere := s
	elsewhere.Origin = second
	rig.Equal(t, w.try(elsewhere.HOTP(0)), passed)
	rig.Equal(t, w.renew(&s), passed)
	rig.Equal(t, w.try(s.HOTP(0)), passed)
}

func TestGuessingAtAPaperTokenIsCapped(t *testing.T) {
	for mode, sign := range map[core.Mode]func(rig.Signer, int) string{
		core.ModeTOTP: func(s rig.Signer, _ int) string { return s.TOTP() },
		core.ModeHOTP: func(s rig.Signer, n int) string { return s.HOTP(uint64(n)) },
	} {
		w := newWorld(t, core.Config{Mode: mode})
		s := w.signer()
		guesser := s
		guesser.Key = make([]byte, 32)
		for range 15 {
			rig.Equal(t, w.try(sign(guesser, 0)), core.CodeInvalidToken)
		}
		w.ledger.broken.Store(new("Strike"))
		rig.Equal(t, w.try(sign(guesser, 0)), core.CodeUnavailable)
		w.ledger.broken.Store(nil)
		rig.Equal(t, w.try(sign(s, 0)), passed)
		rig.Equal(t, w.try(sign(guesser, 0)), core.CodeInvalidToken)
		rig.Equal(t, w.try(sign(s, 1)), core.CodeTokenExpired)
		rig.Equal(t, w.renew(&s), passed)
		rig.Equal(t, w.try(sign(s, 0)), passed)
	}
}

func TestSessionKeepsItsModeAndEndpointsTakeRequestTokens(t *testing.T) {
	w := newWorld(t, core.Config{Mode: core.ModeTOTP})
	s := w.signer()
	cfg := w.cfg
	cfg.Mode = core.ModeRequest
	w.open(cfg)
	rig.Equal(t, w.use(s), core.CodeInvalidToken)
	for _, path := range []string{"/auth/renew", "/auth/logout", "/auth/password", "/auth/keys/revoke"} {
		rig.Equal(t, w.serve("POST", path, "", s.TOTP()).code, core.CodeInvalidToken)
	}
	rig.Equal(t, w.postSigned(s, "/renew", nil).grant.Mode, core.ModeTOTP)
	rig.Equal(t, w.try(s.TOTP()), passed)
}
