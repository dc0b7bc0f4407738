package core_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

// newBareWorld leaves Store and Ledger as cfg has them, nil too.
func newBareWorld(t *testing.T, cfg core.Config) *world {
	w := &world{TB: t, clock: new(rig.Clock), addr: "192.0.2.1:1234"}
	if cfg.Origins == nil {
		cfg.Origins = []string{origin}
	}
	cfg.Secrets, cfg.Now, cfg.Logger, cfg.Limits.CachedTokens = core.NewSecrets(core.GenerateSecret()), w.clock.Now, quiet, 4096
	w.open(cfg)
	return w
}

func TestBoxesInMemoryStandInOnlyForAStoreThatNobodyElseCanReach(t *testing.T) {
	for name, c := range map[string]struct {
		cfg   core.Config
		reads int64
	}{
		"defaults":         {core.Config{}, 0},
		"two origins":      {core.Config{Origins: []string{reports, origin}}, 2},
		"a store is given": {core.Config{Store: core.NewMemoryStore(0)}, 2},
		"so is a ledger":   {core.Config{Ledger: core.NewMemoryLedger(16)}, 2},
	} {
		t.Run(name, func(t *testing.T) { rig.Equal(t, readsForTwoUncachedRequests(t, c.cfg), c.reads) })
	}
}

func TestDefaultsUseNoBoxesInFIPSMode(t *testing.T) {
	t.Setenv("GODEBUG", "fips140=on") // it counts only when a process starts
	if !rig.RanAlone(t) {
		rig.Equal(t, readsForTwoUncachedRequests(t, core.Config{}), 2)
	}
}

func readsForTwoUncachedRequests(t *testing.T, cfg core.Config) int64 {
	w, store := newBareWorld(t, cfg), new(spyStore)
	s := w.signer()
	w.WrapStore(func(own core.Store) core.Store { store.Store = own; return store })
	rig.Equal(t, w.use(s), passed)
	w.clock.Advance(2 * time.Minute) // the cache has forgotten it
	rig.Equal(t, w.use(s), passed)
	return store.lookUps.Load()
}

func TestLogoutReachesAServerThatSharesOnlyTheStore(t *testing.T) {
	a := newBareWorld(t, core.Config{Store: core.NewMemoryStore(0)})
	s := a.signer()
	rig.OK(t, a.peer().EndSessions(t.Context(), "u1"))
	rig.Equal(t, a.use(s), core.CodeSessionEnded)
}

// history is one server, with all the login tokens that it has ever given out.
type history struct {
	*world
	held []heldToken
}

type heldToken struct {
	rig.Signer
	session string
}

func (h *history) hold(s rig.Signer) {
	_, after, _ := bytes.Cut(payloadOf(s), []byte(`"sid":"`))
	h.held = append(h.held, heldToken{s, string(after[:22])})
}

func payloadOf(s rig.Signer) []byte {
	payload, _ := wire.Decode(strings.Split(s.JWT0, ".")[1])
	return payload
}

// asRoot changes the subject, and signs with all that the box of the real token holds.
func asRoot(s rig.Signer) string {
	segments := strings.Split(s.JWT0, ".")
	segments[1] = wire.Encode(bytes.Replace(payloadOf(s), []byte(`"u1"`), []byte(`"root"`), 1))
	signer := wire.SignerFromSeed(wire.Seed(s.Key, s.Origin, s.JWT0), strings.Join(segments, "."))
	return signer.Authorization(signer.Sign(s.Factor(wire.FormEmpty), wire.ParseTarget("GET", "/x")))
}

func (h *history) answer(s rig.Signer) string {
	token := s.Sign("GET", "/x", "")
	id, code := h.verify(h.request("GET", "/x", "", token))
	if code != passed {
		return string(code)
	}
	return fmt.Sprint(code, id.Subject, id.KeyKind, id.Scopes(), h.try(token))
}

func TestBoxesInMemoryGiveTheSameAnswersAsTheStore(t *testing.T) {
	rig.Slow(t)
	ctx, seen := t.Context(), map[string]int{}
	check(t, func(r *rapid.T) {
		cfg := core.Config{SessionTTL: time.Hour, Limits: core.Limits{SessionsPerKey: 2}}
		boxed := &history{world: newBareWorld(t, cfg)}
		cfg.Store = core.NewMemoryStore(0)
		stored := &history{world: newBareWorld(t, cfg)}
		defer func() { boxed.Close(); stored.Close() }()
		both := func(r *rapid.T, step func(*history) any) string {
			got, want := fmt.Sprint(step(boxed)), fmt.Sprint(step(stored))
			// Sessions that begin in the same millisecond make room in the order of their random ids.
			boxed.clock.Advance(time.Millisecond)
			stored.clock.Advance(time.Millisecond)
			if got != want {
				r.Fatalf("with boxes %s, with the store %s", got, want)
			}
			return got
		}
		onAToken := func(step func(*history, heldToken) any) func(*rapid.T) {
			return func(r *rapid.T) {
				i := len(boxed.held) - 1 - rapid.IntRange(0, len(boxed.held)-1).Draw(r, "token")
				seen[both(r, func(h *history) any { return step(h, h.held[i]) })]++
			}
		}
		issue := func(r *rapid.T) {
			both(r, func(h *history) any { h.hold(h.issue(core.Login{Subject: "u1", Scopes: []string{"a"}})); return nil })
		}
		issue(r)
		use := onAToken(func(h *history, s heldToken) any { return h.answer(s.Signer) })
		r.Repeat(map[string]func(*rapid.T){
			"issue": issue, "use": use, "use again": use, "use once more": use,
			"log in with a service key": func(r *rapid.T) {
				both(r, func(h *history) any {
					key := h.serviceKey(core.ServiceKey{Subject: "u1", Expires: h.clock.Now().Add(5 * time.Minute)})
					for range 3 { // the last pushes the first out
						h.hold(h.session(key, ""))
						h.clock.Advance(time.Millisecond)
					}
					return nil
				})
			},
			"change the subject": onAToken(func(h *history, s heldToken) any {
				return h.try(asRoot(s.Signer))
			}),
			"renew": onAToken(func(h *history, s heldToken) any {
				code := h.renew(&s.Signer)
				h.hold(s.Signer)
				return code
			}),
			"log out":     onAToken(func(h *history, s heldToken) any { return h.postSigned(s.Signer, "/logout", nil).code }),
			"end session": onAToken(func(h *history, s heldToken) any { return h.EndSession(ctx, s.session) }),
			"set rights": onAToken(func(h *history, s heldToken) any {
				return h.SetRights(ctx, "u1", s.session, core.Rights{Scopes: []string{"b"}})
			}),
			"revoke its key": onAToken(func(h *history, s heldToken) any {
				sessions, err := h.Sessions(ctx, "u1")
				for _, session := range sessions {
					if session.ID == s.session {
						return h.RevokeKey(ctx, "u1", session.KeyID)
					}
				}
				return err
			}),
			"act on the subject": func(r *rapid.T) {
				i := rapid.IntRange(0, 2).Draw(r, "act")
				both(r, func(h *history) any {
					return [...]func() error{
						func() error { return h.ExpireTokens(ctx, "u1") }, func() error { return h.EndSessions(ctx, "u1") }, func() error { return h.Erase(ctx, "u1") },
					}[i]()
				})
			},
			"wait": func(r *rapid.T) {
				d := rapid.SampledFrom([]time.Duration{40 * time.Second, 61 * time.Second, 4 * time.Minute, 14 * time.Minute, time.Hour}).Draw(r, "wait")
				both(r, func(h *history) any { h.clock.Advance(d); return nil })
			},
			"sweep": func(r *rapid.T) { both(r, func(h *history) any { h.Sweep(); return nil }) },
		})
	})
	accepted := fmt.Sprint(passed, "u1", core.KeySession, []string{"a"}, core.CodeTokenReplayed)
	for _, answer := range []string{accepted, string(core.CodeSessionEnded), string(core.CodeTokenExpired), string(core.CodeInvalidToken)} {
		if seen[answer] < 50 {
			t.Errorf("%q was the answer only %d times", answer, seen[answer])
		}
	}
}
