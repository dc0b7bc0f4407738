package wiringtest

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/url"
	"path"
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

// TestNoHandlerRunsWithoutItsToken wires applications at random and sends them
// odd requests. Each middleware reports that it was reached, through its Skip, and
// each handler of the application then checks that it is allowed to run.
func TestNoHandlerRunsWithoutItsToken(t *testing.T) {
	for name, build := range map[string]func(*wiring) server{
		"ServeMux": generateMux, "chi": generateChi, "gin": generateGin,
		"fiber": generateFiber(ownServer), "fiber under net/http": generateFiber(underNetHTTP),
	} {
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

// wiring is one generated application, and the request that is going through it.
type wiring struct {
	*rand.Rand
	auth     *core.Auth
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
	panicIn                  string
}

func tryWiring(t *testing.T, seed uint64, build func(*wiring) server, outcomes map[string]int) {
	w := &wiring{Rand: rand.New(rand.NewPCG(seed, 0)), prefixes: []string{""}, outcomes: outcomes}
	var err error
	w.auth, err = core.New(core.Config{
		Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{origin}, Accounts: true, Now: clock.Now,
		Ledger: core.NewMemoryLedger(64), Limits: core.Limits{CachedTokens: 64}, Logger: slog.New(slog.DiscardHandler),
		OnEvent: func(context.Context, core.Event) { w.mayPanic("OnEvent") },
	})
	rig.OK(t, err)
	defer w.auth.Close()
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
		if w.attempt.signedPath != "" && len(w.met) > 0 && got.status == 200 && w.oneIn(3) {
			w.attempt.signedPath, w.met = "", nil
			serve(rawRequest(w.attempt.method, w.attempt.target, "", "Authorization", w.attempt.token))
			rig.Equal(t, w.faults, nil)
		}
	}
}

// ran is called by every handler and middleware of the application.
func (w *wiring) ran(who string, id *core.Identity, routedPath string) {
	a := &w.attempt
	sentPath, _, _ := strings.Cut(strings.TrimPrefix(a.target, origin), "?")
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
func (w *wiring) checkAnswer(got answer) {
	a := &w.attempt
	switch {
	case got.code == core.CodeInvalidRequest && len(w.met) > 0:
		w.outcomes["endpoint behind a middleware"]++
	case got.code == core.CodeTokenReplayed && strings.Contains(a.target, "/keys"):
		// The middleware could not see the endpoint, and has spent the token itself.
	case got.status == 401 || got.status == 403:
		w.outcomes["refused"]++
		if sent, _, _ := strings.Cut(a.target, "?"); a.admin && a.signedMethod == a.method && a.signedPath == sent && !strings.ContainsAny(sent, "#%") && !strings.HasPrefix(sent, "//") {
			w.faults = append(w.faults, "a good token got "+got.body)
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

func (w *wiring) oneIn(n int) bool { return w.IntN(n) == 0 }

func pick[T any](w *wiring, choices ...T) T { return choices[w.IntN(len(choices))] }

// step takes one step of wiring. Routers panic at what they cannot take.
func (w *wiring) step(description string, do func()) {
	w.steps = append(w.steps, description)
	defer func() {
		if recover() != nil {
			w.steps = append(w.steps, "  (the router refused)")
		}
	}()
	do()
}

func (w *wiring) mayPanic(in string) {
	if w.attempt.panicIn == in {
		w.outcomes["panicked"]++
		panic(in)
	}
}

// policy returns a middleware's policy, and the body of its Skip.
func (w *wiring) policy() (core.Policy, func() bool) {
	policy := pick(w, core.Policy{}, core.Policy{}, core.Policy{}, core.Policy{Scopes: []string{"admin"}},
		core.Policy{Optional: true}, core.Policy{Optional: true, Scopes: []string{"admin"}})
	skips := w.oneIn(4)
	w.steps = append(w.steps, fmt.Sprintf("  middleware %+v, skips: %v", policy, skips))
	return policy, func() bool {
		if skips && w.attempt.skip {
			return true
		}
		w.met = append(w.met, policy)
		w.mayPanic("Skip")
		return false
	}
}

// prefix returns a new prefix to put below parent. param is the router's syntax for one.
func (w *wiring) prefix(parent, param string) (own, whole string) {
	own = pick(w, "/v1", "/API", "/auth", "/admin", param)
	whole = parent + strings.Replace(own, param, "/acme", 1)
	w.prefixes = append(w.prefixes, whole)
	return own, whole
}

var methods = []string{"POST", "POST", "POST", "GET", "GET", "DELETE", "PUT", "OPTIONS", "HEAD"}

func (w *wiring) newAttempt(t *testing.T) attempt {
	plain := pick(w, w.prefixes...) + pick(w, "/me", "/admin/x", "/a/b", "/", "/auth/login", "/auth/login", "/auth/renew", "/auth/register", "/auth/keys", "/auth/keys/revoke")
	spelled := plain
	if w.oneIn(2) {
		last := strings.LastIndexByte(plain, '/')
		spelled = pick(w, plain+"/", "/"+plain, "//host"+plain, strings.ToUpper(plain), "/admin/.."+plain, "/admin/%2e%2e"+plain, "/."+plain,
			plain+"/../../me", plain+";x", plain+"#x", plain+"%23", "/x"+plain, plain+"/x",
			plain[:last]+"/"+plain[last:], "/x"+plain[:last]+"%2F"+plain[last+1:], strings.Replace(plain, "a", "%61", 1))
	}
	a := attempt{
		method: pick(w, methods...), skip: w.oneIn(4), admin: w.oneIn(2),
		panicIn: pick(w, "", "", "", "", "", "", "Skip", "OnError", "OnEvent"),
	}
	query := pick(w, "", "", "", "?x=1", "?u=http://h/me")
	a.target = pick(w, "", "", "", "", "", origin) + spelled + query
	switch w.IntN(6) {
	case 0, 1:
		return a
	case 2:
		a.token = pick(w, "OTJWT a.b.c", "OTJWT ")
		return a
	case 3: // stolen on its way to somewhere else
		decoded, _ := url.PathUnescape(spelled)
		a.signedMethod, a.signedPath = pick(w, a.method, a.method, "GET"), pick(w, plain, path.Clean(decoded), "/me")
	default:
		a.signedMethod, a.signedPath = a.method, spelled
	}
	login := core.Login{Subject: "u1"}
	if a.admin {
		login.Scopes = []string{"admin"}
	}
	a.token = signerFor(t, w.auth, login).Sign(a.signedMethod, a.signedPath+query, "")
	return a
}
