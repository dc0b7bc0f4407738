package wiring

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

var (
	firstSeed = flag.Uint64("wiring.seed", 1, "seed of the first generated application")
	wirings   = flag.Uint64("wiring.count", 150, "generated applications for each router")
)

const requestsPerWiring = 80

// MaxDepth bounds groups within groups.
const MaxDepth = 2

// Generate wires applications at random and sends them odd requests. Each middleware
// reports that it was reached, through its Skip, and each handler of the application
// then checks that it is allowed to run.
func Generate(t *testing.T, builds map[string]func(*Wiring) Server) {
	for name, build := range builds {
		t.Run(name, func(t *testing.T) {
			outcomes := map[string]int{}
			for seed := *firstSeed; seed < *firstSeed+*wirings; seed++ {
				tryWiring(t, seed, build, outcomes)
			}
			t.Log(outcomes)
			for _, outcome := range []string{"ran verified", "ran unguarded", "refused", "endpoint behind a middleware", "panicked"} {
				if outcomes[outcome] == 0 {
					t.Errorf("no request came to this: %s", outcome)
				}
			}
		})
	}
}

// Wiring is one generated application, and the request that is going through it.
type Wiring struct {
	*rand.Rand
	Auth     *core.Auth
	steps    []string
	prefixes []string // that routes have been put below
	outcomes map[string]int

	attempt attempt
	met     []core.Policy // of the middlewares that the request has reached unskipped
	faults  []string
}

// attempt is a request with what its sender knows of it.
type attempt struct {
	method, target, token    string
	signedMethod, signedPath string // empty unless the token is genuine and unspent
	admin, skip, cloned      bool
	dotsLost                 bool
	panicIn                  string
}

func tryWiring(t *testing.T, seed uint64, build func(*Wiring) Server, outcomes map[string]int) {
	w := &Wiring{Rand: rand.New(rand.NewPCG(seed, 0)), prefixes: []string{""}, outcomes: outcomes}
	var err error
	w.Auth, err = core.New(core.Config{
		Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{Origin}, Accounts: true, Now: clock.Now,
		Ledger: core.NewMemoryLedger(64), Limits: core.Limits{CachedTokens: 64}, Logger: slog.New(slog.DiscardHandler),
		OnEvent: func(context.Context, core.Event) { w.MayPanic("OnEvent") },
	})
	rig.OK(t, err)
	defer w.Auth.Close()
	serve := build(w)
	for range requestsPerWiring {
		w.attempt = attempt{}
		w.attempt, w.met = w.newAttempt(t), nil
		got := serve(rawRequest(w.attempt.method, w.attempt.target, "", "Authorization", w.attempt.token))
		w.checkAnswer(got)
		if len(w.faults) > 0 {
			w.attempt.token = w.attempt.token[:min(len(w.attempt.token), 12)]
			t.Fatalf("-wiring.seed=%d\n%s\n%+v\n%s", seed, strings.Join(w.steps, "\n"), w.attempt, strings.Join(w.faults, "\n"))
		}
		if w.attempt.signedPath != "" && len(w.met) > 0 && got.Status == 200 && w.OneIn(3) {
			w.attempt.signedPath, w.met = "", nil
			serve(rawRequest(w.attempt.method, w.attempt.target, "", "Authorization", w.attempt.token))
			rig.Equal(t, w.faults, nil)
		}
	}
}

// Ran is called by every handler and middleware of the application.
func (w *Wiring) Ran(who string, id *core.Identity, routedPath string) {
	a := &w.attempt
	sentPath, _, _ := strings.Cut(strings.TrimPrefix(a.target, Origin), "?")
	fits := a.signedPath != "" && a.signedMethod == a.method && (samePath(a.signedPath, sentPath) || samePath(a.signedPath, routedPath))
	guarded := false
	for _, policy := range w.met {
		if policy.Optional && len(policy.Scopes) == 0 && a.token == "" {
			continue
		}
		guarded = true
		if id == nil || !fits || len(policy.Scopes) > 0 && !a.admin {
			w.faults = append(w.faults, fmt.Sprintf("%s ran behind %+v, with identity %v, routed to %s", who, policy, id, routedPath))
		}
	}
	if guarded {
		w.outcomes["ran verified"]++
	} else {
		w.outcomes["ran unguarded"]++
	}
}

// checkAnswer keeps a middleware from passing this test by refusing everything.
func (w *Wiring) checkAnswer(got Answer) {
	a := &w.attempt
	switch {
	case got.Code == core.CodeInvalidRequest && len(w.met) > 0:
		w.outcomes["endpoint behind a middleware"]++
	case got.Code == core.CodeTokenReplayed && strings.Contains(a.target, "/keys"):
		// The middleware could not see the endpoint, and has spent the token itself.
	case got.Status == 401 && a.dotsLost && strings.Contains(a.target, "/."):
	case got.Status == 401 || got.Status == 403:
		w.outcomes["refused"]++
		if sent, _, _ := strings.Cut(a.target, "?"); a.admin && a.signedMethod == a.method && a.signedPath == sent && !strings.ContainsAny(sent, "#%") && !strings.HasPrefix(sent, "//") {
			w.faults = append(w.faults, "a good token got "+got.Body)
		}
	}
}

// samePath is the protocol's rule: escapes do not count, but for those of / and %.
func samePath(a, b string) bool {
	keep := strings.NewReplacer("%2F", "%252F", "%2f", "%252F", "%25", "%2525")
	a, _ = url.PathUnescape(keep.Replace(a))
	b, _ = url.PathUnescape(keep.Replace(b))
	return a == b
}

// OneIn is true once in n times.
func (w *Wiring) OneIn(n int) bool { return w.IntN(n) == 0 }

// Pick returns one of the choices.
func Pick[T any](w *Wiring, choices ...T) T { return choices[w.IntN(len(choices))] }

// Step takes one step of wiring. Routers panic at what they cannot take.
func (w *Wiring) Step(description string, do func()) {
	w.steps = append(w.steps, description)
	defer func() {
		if recover() != nil {
			w.steps = append(w.steps, "  (the router refused)")
		}
	}()
	do()
}

// Note adds to the steps that a failure prints.
func (w *Wiring) Note(step string) { w.steps = append(w.steps, step) }

// PrefixRepeats reports whether an earlier prefix is the same as the latest.
func (w *Wiring) PrefixRepeats() bool {
	last := len(w.prefixes) - 1
	return slices.Contains(w.prefixes[:last], w.prefixes[last])
}

// LoseDotSegments says that the application has resolved those of the request's
// path, perhaps in its last copy. A token for the path as sent may then be refused.
func (w *Wiring) LoseDotSegments() { w.attempt.dotsLost = true }

// MayPanic panics if the request has been chosen to do so in that callback.
func (w *Wiring) MayPanic(in string) {
	if w.attempt.panicIn == in {
		w.outcomes["panicked"]++
		panic(in)
	}
}

// Policy returns a middleware's policy, and the body of its Skip.
func (w *Wiring) Policy() (core.Policy, func() bool) {
	policy := Pick(w, core.Policy{}, core.Policy{}, core.Policy{}, core.Policy{Scopes: []string{"admin"}},
		core.Policy{Optional: true}, core.Policy{Optional: true, Scopes: []string{"admin"}})
	skips := w.OneIn(4)
	w.steps = append(w.steps, fmt.Sprintf("  middleware %+v, skips: %v", policy, skips))
	return policy, func() bool {
		if skips && w.attempt.skip {
			return true
		}
		w.met = append(w.met, policy)
		w.MayPanic("Skip")
		return false
	}
}

// Prefix returns a new prefix to put below parent. param is the router's syntax for one.
func (w *Wiring) Prefix(parent, param string) (own, whole string) {
	own = Pick(w, "/v1", "/API", "/auth", "/admin", param)
	whole = parent + strings.Replace(own, param, "/acme", 1)
	w.prefixes = append(w.prefixes, whole)
	return own, whole
}

// Methods are those of generated routes and requests.
var Methods = []string{"POST", "POST", "POST", "GET", "GET", "DELETE", "PUT", "OPTIONS", "HEAD"}

func (w *Wiring) newAttempt(t *testing.T) attempt {
	plain := Pick(w, w.prefixes...) + Pick(w, "/me", "/admin/x", "/a/b", "/", "/auth/login", "/auth/login", "/auth/renew", "/auth/register", "/auth/keys", "/auth/keys/revoke")
	spelled := plain
	if w.OneIn(2) {
		last := strings.LastIndexByte(plain, '/')
		spelled = Pick(w, plain+"/", "/"+plain, "//host"+plain, strings.ToUpper(plain), "/admin/.."+plain, "/admin/%2e%2e"+plain, "/."+plain,
			plain+"/../../me", plain+";x", plain+"#x", plain+"%23", "/x"+plain, plain+"/x",
			plain[:last]+"/"+plain[last:], "/x"+plain[:last]+"%2F"+plain[last+1:], strings.Replace(plain, "a", "%61", 1))
	}
	a := attempt{
		method: Pick(w, Methods...), skip: w.OneIn(4), admin: w.OneIn(2),
		panicIn: Pick(w, "", "", "", "", "", "", "Skip", "OnError", "OnEvent"),
	}
	query := Pick(w, "", "", "", "?x=1", "?u=http://h/me")
	a.target = Pick(w, "", "", "", "", "", Origin) + spelled + query
	switch w.IntN(6) {
	case 0, 1:
		return a
	case 2:
		a.token = Pick(w, "OTJWT a.b.c", "OTJWT ")
		return a
	case 3: // stolen on its way to somewhere else
		decoded, _ := url.PathUnescape(spelled)
		a.signedMethod, a.signedPath = Pick(w, a.method, a.method, "GET"), Pick(w, plain, path.Clean(decoded), "/me")
	default:
		a.signedMethod, a.signedPath = a.method, spelled
	}
	login := core.Login{Subject: "u1"}
	if a.admin {
		login.Scopes = []string{"admin"}
	}
	a.token = SignerFor(t, w.Auth, login).Sign(a.signedMethod, a.signedPath+query, "")
	return a
}
