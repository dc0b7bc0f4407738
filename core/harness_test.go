package core_test

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"
	"go.uber.org/goleak"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

// Every test closes its Auth, so this shows that Close leaves no goroutine.
func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.loop"), goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1"))
}

const (
	origin   = "https://api.example.com"
	password = "correct horse"
	day      = 24 * time.Hour
	passed   = core.Code("passed")
)

// world is an Auth with everything around it open to the test.
type world struct {
	testing.TB
	*core.Auth
	cfg    core.Config
	clock  *rig.Clock
	log    *rig.Log
	store  *spyStore
	ledger *spyLedger
	addr   string

	mu     sync.Mutex
	events []core.Event
}

func newWorld(t testing.TB, cfg core.Config) *world {
	w := &world{
		TB: t, clock: new(rig.Clock), log: new(rig.Log), addr: "192.0.2.1:1234",
		store:  &spyStore{Store: cmp.Or(cfg.Store, core.NewMemoryStore(0))},
		ledger: &spyLedger{Ledger: cmp.Or(cfg.Ledger, core.NewMemoryLedger(4096))},
	}
	if reflect.ValueOf(cfg.Secrets).IsZero() {
		cfg.Secrets = core.NewSecrets(core.GenerateSecret())
	}
	if cfg.Origins == nil {
		cfg.Origins = []string{origin}
	}
	if cfg.Logger == nil {
		cfg.Logger = w.log.Logger()
		cfg.OnEvent = func(_ context.Context, e core.Event) {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.events = append(w.events, e)
		}
	}
	cfg.Accounts, cfg.Now, cfg.Store, cfg.Ledger = true, w.clock.Now, w.store, w.ledger
	cfg.Limits.PasswordKiB = cmp.Or(cfg.Limits.PasswordKiB, 8)
	cfg.Limits.CachedTokens = cmp.Or(cfg.Limits.CachedTokens, 4096)
	cfg.Limits.Timeout = time.Minute
	w.open(cfg)
	return w
}

func (w *world) open(cfg core.Config) {
	auth, err := core.New(cfg)
	rig.OK(w, err)
	w.Cleanup(auth.Close)
	w.Auth, w.cfg = auth, cfg
}

// peer is another server on the same store and ledger.
func (w *world) peer(secrets ...string) *world {
	p := &world{TB: w.TB, clock: w.clock, log: w.log, store: w.store, ledger: w.ledger, addr: w.addr}
	cfg := w.cfg
	if len(secrets) > 0 {
		cfg.Secrets = core.NewSecrets(secrets...)
	}
	p.open(cfg)
	return p
}

// once runs a test's action in the middle of the next call that passes it.
type once struct{ action atomic.Pointer[func()] }

func (o *once) set(action func()) { o.action.Store(&action) }

func (o *once) run() {
	if action := o.action.Swap(nil); action != nil {
		(*action)()
	}
}

type spyStore struct {
	core.Store
	lookUps      atomic.Int64
	beforeUpdate once
}

func (s *spyStore) Session(ctx context.Context, id string) (core.SessionRecord, core.KeyRecord, error) {
	s.lookUps.Add(1)
	return s.Store.Session(ctx, id)
}

func (s *spyStore) Update(ctx context.Context, subject string, decide func(core.Records) (core.Change, error)) error {
	s.beforeUpdate.run()
	return s.Store.Update(ctx, subject, decide)
}

type spyLedger struct {
	core.Ledger
	beforeAdmit once
	broken      atomic.Pointer[string] // the method that fails
	admitted    atomic.Pointer[core.TokenRef]
}

func (l *spyLedger) fails(method string) bool {
	broken := l.broken.Load()
	return broken != nil && *broken == method
}

func (l *spyLedger) Admit(ctx context.Context, now time.Time, ref core.TokenRef, ttl time.Duration) error {
	if l.beforeAdmit.run(); l.fails("Admit") {
		return context.DeadlineExceeded
	}
	l.admitted.Store(&ref)
	return l.Ledger.Admit(ctx, now, ref, ttl)
}

func (l *spyLedger) Drop(ctx context.Context, session string) error {
	if l.fails("Drop") {
		return context.DeadlineExceeded
	}
	return l.Ledger.Drop(ctx, session)
}

func (l *spyLedger) Strike(ctx context.Context, now time.Time, ref core.TokenRef, limit int) error {
	if l.fails("Strike") {
		return context.DeadlineExceeded
	}
	return l.Ledger.Strike(ctx, now, ref, limit)
}

func (w *world) loseLedger() { w.ledger.Ledger = core.NewMemoryLedger(4096) }

func (w *world) issue(login core.Login) rig.Signer {
	w.Helper()
	grant, err := w.Issue(w.Context(), login)
	rig.OK(w, err)
	return rig.NewSigner(grant, origin, w.clock.Now)
}

func (w *world) signer() rig.Signer { return w.issue(core.Login{Subject: "u1"}) }

func (w *world) request(method, target, body, token string) *core.Request {
	header := http.Header{}
	if token != "" {
		header.Set("Authorization", token)
	}
	return &core.Request{Method: method, Target: target, Header: header, RemoteAddr: w.addr, Body: strings.NewReader(body)}
}

func (w *world) verify(req *core.Request) (*core.Identity, core.Code) {
	id, err := w.Verify(w.Context(), req, core.Policy{})
	if err != nil {
		return nil, bridge.Refusal(err).Code
	}
	return id, passed
}

// try sends a token to GET /x.
func (w *world) try(token string) core.Code {
	_, code := w.verify(w.request("GET", "/x", "", token))
	return code
}

func (w *world) use(s rig.Signer) core.Code { return w.try(s.Sign("GET", "/x", "")) }

func (w *world) identity(s rig.Signer) *core.Identity {
	w.Helper()
	id, code := w.verify(w.request("GET", "/x", "", s.Sign("GET", "/x", "")))
	rig.Equal(w, code, passed)
	return id
}

type reply struct {
	core.Response
	code    core.Code
	problem wire.Problem
	grant   core.Grant
	key     wire.KeyResponse
}

func (w *world) serve(method, path, body, token string) reply {
	r := reply{Response: w.Serve(w.Context(), path, w.request(method, path, body, token))}
	_, _, _ = json.Unmarshal(r.Body, &r.problem), json.Unmarshal(r.Body, &r.grant), json.Unmarshal(r.Body, &r.key)
	r.code = cmp.Or(r.problem.Code, passed)
	return r
}

func toJSON(message any) string {
	text, _ := json.Marshal(message)
	return string(text)
}

func (w *world) post(path string, message any) reply {
	return w.serve("POST", "/auth"+path, toJSON(message), "")
}

func (w *world) postSigned(s rig.Signer, path string, message any) reply {
	body := ""
	if message != nil {
		body = toJSON(message)
	}
	return w.serve("POST", "/auth"+path, body, s.Sign("POST", "/auth"+path, body))
}

// renew moves s on to the new JWT⁰.
func (w *world) renew(s *rig.Signer) core.Code {
	r := w.postSigned(*s, "/renew", nil)
	if r.code == passed {
		rig.Equal(w, r.grant.Key, "")
		s.JWT0 = r.grant.Token
	}
	return r.code
}

func (r reply) asKey() core.Key {
	key, _ := protocol.NewKey(r.key.KeyID, r.key.Key)
	return key
}

func (w *world) register(username string) core.Enrollment {
	w.Helper()
	r := w.post("/register", wire.RegisterRequest{Username: username, Password: password, Label: "first"})
	rig.Equal(w, r.Status, 201)
	return core.Enrollment{Subject: r.key.Subject, Key: r.asKey(), OTPAuth: r.key.OTPAuth, QRCode: r.key.OTPAuthPNG}
}

func (w *world) loginRequest(key core.Key, password string) wire.LoginRequest {
	c := rig.Signer{Now: w.clock.Now}.Factor(wire.FormEmpty)
	return wire.LoginRequest{KeyID: key.ID(), Password: password, Proof: wire.LoginProof(wire.KeyBytes(key), origin, key.ID(), c).Encode()}
}

func (w *world) login(key core.Key, password string) reply {
	return w.post("/login", w.loginRequest(key, password))
}

func (w *world) session(key core.Key, password string) rig.Signer {
	w.Helper()
	r := w.login(key, password)
	rig.Equal(w, r.code, passed)
	rig.Equal(w, r.grant.Key, "")
	return rig.Signer{JWT0: r.grant.Token, Key: wire.KeyBytes(key), Origin: origin, Now: w.clock.Now}
}

func (w *world) serviceKey(spec core.ServiceKey) core.Key {
	w.Helper()
	key, err := w.CreateServiceKey(w.Context(), spec)
	rig.OK(w, err)
	return key
}

func (w *world) code(e core.Enrollment, offset time.Duration) string {
	uri, err := otp.NewKeyFromURL(e.OTPAuth)
	rig.OK(w, err)
	code, err := totp.GenerateCode(uri.Secret(), w.clock.Now().Add(offset))
	rig.OK(w, err)
	return code
}

func (w *world) addDevice(username, password, code string) reply {
	return w.post("/keys", wire.AddKeyRequest{Username: username, Password: password, Code: code})
}

func (w *world) records(subject string) core.Records {
	records, err := w.store.Records(w.Context(), subject)
	rig.OK(w, err)
	return records
}
