package adaptertest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

// edited returns a signer for a JWT⁰ with one segment changed.
func edited(signer rig.Signer, segment int, old, replacement string) rig.Signer {
	parts := strings.Split(signer.JWT0, ".")
	raw, _ := wire.Decode(parts[segment])
	if !strings.Contains(string(raw), old) {
		panic(old + " is not in " + string(raw))
	}
	parts[segment] = wire.Encode([]byte(strings.Replace(string(raw), old, replacement, 1)))
	signer.JWT0 = strings.Join(parts, ".")
	return signer
}

func (u suite) TestRefusesMissingToken(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		s.expect(s.send(get, "/api/x", "", ""), core.CodeMissingToken)
		bearer := s.expect(s.send(get, "/api/x", "", "Bearer "+s.signer().JWT0), core.CodeMissingToken)
		rig.Contains(s, bearer.problem.Detail, "Bearer tokens are not accepted")
		rig.Equal(s, s.handled.Load(), 0)
		s.expect(s.send(get, "/api/x", "", "oTjWt"+s.signer().Sign(get, "/api/x", "")[5:]), passed)
	})
}

func (u suite) TestRefusesMalformedAndForgedTokens(t *testing.T) {
	u.eachFramework(t, func(t *testing.T, f Framework) {
		s := start(t, f.App, core.Config{})
		signer := s.signer()
		wrongKey, wrongOrigin := signer, signer
		wrongKey.Key, wrongOrigin.Origin = make([]byte, 32), "https://other.example"
		sign := func(signer rig.Signer) string { return signer.Sign(get, "/api/x?q=1", "") }
		for name, token := range map[string]string{
			"empty":          "OTJWT",
			"no segments":    "OTJWT abc",
			"four segments":  sign(signer) + ".x",
			"JWT⁰ itself":    "OTJWT " + signer.JWT0,
			"alg none":       sign(edited(signer, 0, "HS256", "none")),
			"alg RS256":      sign(edited(signer, 0, "HS256", "RS256")),
			"alg HS512":      sign(edited(signer, 0, "HS256", "HS512")),
			"typ JWT":        sign(edited(signer, 0, "otjwt+jwt", "JWT")),
			"crit":           sign(edited(signer, 0, "{", `{"crit":["x"],`)),
			"extra header":   sign(edited(signer, 0, "{", `{"jku":"x",`)),
			"edited payload": sign(edited(signer, 1, `"u1"`, `"u2"`)),
			"wrong key":      sign(wrongKey),
			"wrong origin":   sign(wrongOrigin),
			"wrong method":   signer.Sign(post, "/api/x?q=1", ""),
			"wrong path":     signer.Sign(get, "/api/y?q=1", ""),
			"wrong query":    signer.Sign(get, "/api/x?q=2", ""),
			"wrong mode":     signer.TOTP(),
		} {
			if got := s.send(get, "/api/x?q=1", "", token).code(); got != core.CodeInvalidToken {
				s.Errorf("%s: got %s", name, got)
			}
		}
		s.expect(s.send(get, "/api/x?q=1", "", sign(signer), "Authorization", sign(signer)), core.CodeInvalidToken)
		s.expect(s.send(get, "/api/x?q=1", "", sign(signer), "Authorization", "Bearer x"), core.CodeInvalidToken)
		// Fiber's default header buffer turns this away before the middleware does.
		if dots := s.send(get, "/api/x", "", "OTJWT "+strings.Repeat(".", 64<<10)); !f.buffers() {
			s.expect(dots, core.CodeInvalidToken)
		}
		rig.Equal(s, s.handled.Load(), 0)
		s.expect(s.send(get, "/api/x?q=1", "", sign(signer)), passed)
	})
}

func (u suite) TestRefusesOtherIssuerOrAudience(t *testing.T) {
	u.eachFramework(t, func(t *testing.T, f Framework) {
		cfg := core.Config{
			Secrets: core.NewSecrets(core.GenerateSecret()), Store: core.NewMemoryStore(0), Ledger: core.NewMemoryLedger(0),
			Issuer: "login", Audience: "orders",
		}
		s := start(t, f.App, cfg)
		for names, want := range map[[2]string]core.Code{
			{"login", "orders"}: passed, {"other", "orders"}: core.CodeInvalidToken,
			{"login", "billing"}: core.CodeInvalidToken, {"", ""}: core.CodeInvalidToken,
		} {
			cfg.Issuer, cfg.Audience, cfg.Now = names[0], names[1], s.clock.Now
			grant, err := otjwttest.NewAuth(t, cfg).Issue(t.Context(), core.Login{Subject: "u1"})
			rig.OK(t, err)
			s.expect(s.signed(rig.NewSigner(grant, s.origin, s.clock.Now), get, "/api/x", ""), want)
		}
	})
}

func (u suite) TestRefusesEndedSession(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		signer := s.signer()
		s.expect(s.signed(edited(signer, 0, `"kid":"`, `"kid":"x`), get, "/api/x", ""), core.CodeSessionEnded)
		s.expect(s.signed(edited(signer, 1, `"sid":"`, `"sid":"x`), get, "/api/x", ""), core.CodeSessionEnded)
		s.expect(s.signed(signer, get, "/api/x", ""), passed)
		rig.Equal(s, s.signed(signer, post, "/auth/logout", "").StatusCode, 204)
		s.expect(s.signed(signer, get, "/api/x", ""), core.CodeSessionEnded)
		s.expect(s.signed(signer, post, "/auth/renew", ""), core.CodeSessionEnded)
	})
}

func (u suite) TestRefusesExpiredToken(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		signer := s.signer()
		s.clock.Advance(15*minute - time.Millisecond)
		last := signer.Sign(get, "/api/x", "")
		s.expect(s.send(get, "/api/x", "", last), passed)
		s.clock.Advance(time.Millisecond)
		s.expect(s.send(get, "/api/x", "", last), core.CodeTokenReplayed)
		s.expect(s.signed(signer, get, "/api/x", ""), core.CodeTokenExpired) // by exp
		s.clock.Advance(2 * minute)
		s.expect(s.signed(signer, get, "/api/x", ""), core.CodeTokenExpired) // by the ledger

		forged := signer
		forged.Key = make([]byte, 32)
		s.expect(s.signed(forged, get, "/api/x", ""), core.CodeInvalidToken)
		s.expect(s.signed(forged, post, "/auth/renew", ""), core.CodeInvalidToken)
		s.expect(s.signed(signer, post, "/auth/renew", ""), passed)
	})
}

func (u suite) TestRefusesTimeOutsideTheWindow(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		signer := s.signer()
		for _, c := range []struct {
			path string
			skew time.Duration
			want core.Code
		}{
			{"/api/x", -30 * second, passed}, {"/api/x", -30*second - time.Millisecond, core.CodeClockSkew},
			{"/api/x", 5 * second, passed}, {"/api/x", 5*second + time.Millisecond, core.CodeClockSkew},
			{"/slow/x", -5 * minute, passed}, {"/slow/x", -6 * minute, core.CodeClockSkew},
			{"/hasty/x", -2 * second, passed}, {"/hasty/x", -3 * second, core.CodeClockSkew},
		} {
			signer.Skew = c.skew
			s.expect(s.signed(signer, get, c.path, ""), c.want)
		}
	})
}

func (u suite) TestRefusesAlteredBody(t *testing.T) {
	u.eachSite(t, core.Config{Limits: core.Limits{BodyBytes: 100}}, func(s *site) {
		signer := s.signer()
		full := strings.Repeat("x", 100)
		for _, chunked := range []bool{false, true} {
			send := func(path, body, token string) answer {
				req := s.request(post, path, body, "Authorization", token)
				if chunked {
					req.Body, req.ContentLength = io.NopCloser(req.Body), -1
				}
				return do(s.raw, req)
			}
			s.expect(send("/api/x", "n=2", signer.Sign(post, "/api/x", "n=1")), core.CodeBodyMismatch)
			s.expect(send("/api/x", "", signer.Sign(post, "/api/x", "n=1")), core.CodeBodyMismatch)
			s.expect(send("/api/x", "n=1", signer.Sign(post, "/api/x", "")), core.CodeBodyMismatch)
			s.expect(send("/api/x", full+"x", signer.Sign(post, "/api/x", full+"x")), core.CodeBodyTooLarge)
			uncovered := func(path string) string { return signer.SignWith(signer.Factor(wire.FormUncovered), post, path, "") }
			s.expect(send("/covered/x", full, uncovered("/covered/x")), core.CodeBodyMismatch)
			rig.Equal(s, s.handled.Swap(0), 0)

			rig.Equal(s, send("/covered/x", full, signer.Sign(post, "/covered/x", full)).seen.Body, digest(full))
			rig.Equal(s, send("/api/x", full+full, uncovered("/api/x")).seen.Body, digest(full+full))
			s.expect(send("/api/x", "", signer.Sign(post, "/api/x", "")), passed)
			s.expect(send("/api/x", "", signer.SignWith(signer.Factor(wire.FormCovered), post, "/api/x", "")), passed)
			rig.Equal(s, s.handled.Swap(0), 4)
		}
	})
}

func (u suite) TestRefusesMissingScope(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		with := func(scopes ...string) rig.Signer { return s.signerFor(core.Login{Subject: "u1", Scopes: scopes}) }
		s.expect(s.signed(with("admin"), get, "/admin/x", ""), core.CodeInsufficientScope)
		s.expect(s.signed(with("administrator", "read"), get, "/admin/x", ""), core.CodeInsufficientScope)
		s.expect(s.signed(with(), get, "/scoped/x", ""), core.CodeInsufficientScope)
		s.expect(s.send(get, "/scoped/x", "", ""), core.CodeMissingToken)
		s.expect(s.send(get, "/optadmin/x", "", ""), core.CodeMissingToken)
		rig.Equal(s, s.handled.Load(), 0)
		s.expect(s.signed(with("read", "admin"), get, "/admin/x", ""), passed)
		s.expect(s.signed(with("admin"), get, "/scoped/x", ""), passed)
	})
}

func (u suite) TestRefusesOldLogin(t *testing.T) {
	u.eachSite(t, core.Config{FreshLogin: true}, func(s *site) {
		for _, path := range []string{"/fresh/x", "/optfresh/x", "/thenfresh/x"} {
			signer := s.signer()
			s.clock.Advance(5*minute - second)
			rig.Equal(s, s.expect(s.signed(signer, get, path, ""), passed).seen.Subject, "u1")
			s.clock.Advance(2 * second)
			s.expect(s.signed(signer, get, path, ""), core.CodeLoginTooOld)
			s.expect(s.signed(s.signerFor(core.Login{Subject: "u1", Time: time.Unix(0, 0)}), get, path, ""), core.CodeLoginTooOld)
			s.expect(s.send(get, path, "", ""), core.CodeMissingToken) // Optional does not help
			rig.Equal(s, s.handled.Swap(0), 1)
			s.expect(s.signed(signer, get, "/api/x", ""), passed)
			s.handled.Store(0)
		}
	})
}

var errOutage = errors.New("outage at db.internal")

type failingStore struct {
	core.Store
	down atomic.Bool
}

func (f *failingStore) Session(ctx context.Context, id string) (core.SessionRecord, core.KeyRecord, error) {
	if f.down.Load() {
		return core.SessionRecord{}, core.KeyRecord{}, errOutage
	}
	return f.Store.Session(ctx, id)
}

type hangingLedger struct {
	core.Ledger
	hung atomic.Bool
}

func (h *hangingLedger) Spend(ctx context.Context, now time.Time, ref core.TokenRef, stream uint64, counter uint32) error {
	if h.hung.Load() {
		<-ctx.Done()
		return ctx.Err()
	}
	return h.Ledger.Spend(ctx, now, ref, stream, counter)
}

// Package production does the same to real servers.
func (u suite) TestFailsClosed(t *testing.T) {
	rig.Slow(t)
	u.eachFramework(t, func(t *testing.T, f Framework) {
		store, ledger := &failingStore{Store: core.NewMemoryStore(0)}, &hangingLedger{Ledger: core.NewMemoryLedger(0)}
		s := start(t, f.App, core.Config{Store: store, Ledger: ledger, Limits: core.Limits{Timeout: time.Second}})
		signer := s.signer()
		for _, broken := range []*atomic.Bool{&store.down, &ledger.hung} {
			broken.Store(true)
			rig.Lacks(t, s.expect(s.signed(signer, get, "/optional/x", ""), core.CodeUnavailable).text, "db.internal")
			broken.Store(false)
			s.expect(s.signed(signer, get, "/optional/x", ""), passed)
		}
		rig.Contains(t, s.log.String(), "level=ERROR", "store: outage at db.internal", "ledger: context deadline exceeded")
	})
}

func (u suite) TestRefusesTooManyRenewals(t *testing.T) {
	u.eachSite(t, core.Config{Limits: core.Limits{RenewalsPerMinute: 2}}, func(s *site) {
		signer := s.signer()
		token := signer.Sign(post, "/auth/renew", "")
		s.expect(s.send(post, "/auth/renew", "", token), passed)
		for range 5 { // a thief's copies do not use up the owner's allowance
			s.expect(s.send(post, "/auth/renew", "", token), core.CodeTokenReplayed)
		}
		s.clock.Advance(20 * second)
		s.expect(s.signed(signer, post, "/auth/renew", ""), passed)
		rig.Equal(s, s.expect(s.signed(signer, post, "/auth/renew", ""), core.CodeRateLimited).Header.Get("Retry-After"), "40")
		s.clock.Advance(40 * second)
		s.expect(s.signed(signer, post, "/auth/renew", ""), passed)
	})
}

func (u suite) TestOneTokenIsAcceptedOnce(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		token := s.signer().Sign(get, "/api/x", "")
		got := rig.Parallel(64, func(int) core.Code { return s.send(get, "/api/x", "", token).code() })
		rig.Equal(s, got, map[core.Code]int{passed: 1, core.CodeTokenReplayed: 63})
		s.expect(s.send(get, "/api/x", "", token), core.CodeTokenReplayed)
	})
}

func (u suite) TestSpentTokenHasNoOtherSpelling(t *testing.T) {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	for _, mode := range []core.Mode{core.ModeRequest, core.ModeHOTP} {
		u.eachSite(t, core.Config{Mode: mode}, func(s *site) {
			signer := s.signer()
			token := signer.Sign(post, "/api/x", "body") // its last character has spare bits
			if mode == core.ModeHOTP {
				token = signer.HOTP(0)
			}
			s.expect(s.send(post, "/api/x", "body", token), passed)
			last := strings.IndexByte(alphabet, token[len(token)-1])
			for _, respelled := range []string{token[:len(token)-1] + alphabet[last+1:last+2], token + "=", token + "=="} {
				s.expect(s.send(post, "/api/x", "body", respelled), core.CodeInvalidToken)
			}
		})
	}
}

func (u suite) TestFutureDatedTokenIsNeverAcceptedLater(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		signer := s.signer()
		signer.Skew = 3 * minute
		for _, path := range []string{"/api/x", "/auth/renew"} {
			token := signer.Sign(post, path, "")
			s.expect(s.send(post, path, "", token), core.CodeClockSkew)
			for range 24 {
				s.clock.Advance(10 * second)
				s.expect(s.send(post, path, "", token), core.CodeTokenReplayed)
			}
		}
	})
}

// Fiber reuses the memory of its strings for the next request on a connection.
func (u suite) TestTokensOnOneConnectionStayApart(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		s.raw.MaxConnsPerHost = 1
		var signers []rig.Signer
		var first string
		for i := range 101 {
			subject := fmt.Sprintf("user%03d", i)
			signers = append(signers, s.signerFor(core.Login{Subject: subject}))
			token := signers[i].Sign(get, "/api/x", "")
			rig.Equal(s, s.send(get, "/api/x", "", token).seen.Subject, subject)
			if i == 0 {
				first = token
			}
		}
		s.expect(s.send(get, "/api/x", "", first), core.CodeTokenReplayed)
		for i, signer := range signers {
			rig.Equal(s, s.signed(signer, get, "/api/x", "").seen.Subject, fmt.Sprintf("user%03d", i))
		}
	})
}
