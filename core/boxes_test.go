package core_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

const reports = "https://reports.example.com"

// sharedLedger is a ledger in memory that passes for one that servers share.
type sharedLedger struct {
	core.BoxLedger
	dropFails atomic.Bool
}

func (*sharedLedger) Shared() bool { return true }

func (l *sharedLedger) Drop(ctx context.Context, session string) error {
	if l.dropFails.Load() {
		return io.ErrClosedPipe
	}
	return l.BoxLedger.Drop(ctx, session)
}

type listingStore struct {
	*spyStore
	lister core.EndedLister
}

func (s listingStore) EndedSubjects(ctx context.Context, limit int) ([]string, error) {
	return s.lister.EndedSubjects(ctx, limit)
}

// newIssuer returns a server whose ledger keeps boxes.
func newIssuer(t *testing.T, cfg core.Config) (*world, *sharedLedger) {
	w, ledger := newWorld(t, cfg), &sharedLedger{BoxLedger: core.NewMemoryLedger(4096).(core.BoxLedger)}
	w.Close()
	cfg = w.cfg
	cfg.Ledger, cfg.Store, cfg.ServiceOrigins = ledger, listingStore{w.store, w.store.Store.(core.EndedLister)}, []string{reports}
	w.open(cfg)
	return w, ledger
}

func (w *world) service(origin string) *world {
	keys, err := w.cfg.Secrets.VerifierKeys(origin)
	rig.OK(w, err)
	s := &world{TB: w.TB, clock: w.clock, log: w.log, addr: w.addr}
	s.open(core.Config{Origins: []string{origin}, VerifierKeys: core.NewVerifierKeys(keys), Ledger: w.cfg.Ledger, Now: w.clock.Now, Logger: w.log.Logger()})
	return s
}

func at(origin string, s rig.Signer) rig.Signer {
	s.Origin = origin
	return s
}

func TestTokenThatAServerHasNotSeenCostsNoStoreRead(t *testing.T) {
	const second = "https://second.example.com"
	w, _ := newIssuer(t, core.Config{Origins: []string{origin, second}})
	key := w.serviceKey(core.ServiceKey{Subject: "job", Scopes: []string{"a"}, Claims: map[string]int{"n": 1}})
	s, other := w.session(key, ""), w.peer()
	before := w.store.lookUps.Load()
	token := at(second, s).Sign("GET", "/x", "")
	id, code := other.verify(other.request("GET", "/x", "", token))
	rig.Equal(t, []core.Code{code, w.try(token), w.use(s)}, []core.Code{passed, core.CodeTokenReplayed, passed})
	claims, err := core.Claims[struct{ N int }](id)
	rig.OK(t, err)
	rig.Equal(t, fmt.Sprint(id.Subject, id.KeyID, id.KeyKind, id.Scopes(), claims), fmt.Sprint("job", key.ID(), core.KeyService, []string{"a"}, struct{ N int }{1}))
	rig.Equal(t, w.store.lookUps.Load(), before)

	rig.OK(t, w.EndSessions(t.Context(), "job"))
	rig.Equal(t, []core.Code{other.use(s), w.peer().use(s)}, []core.Code{core.CodeSessionEnded, core.CodeSessionEnded})
}

func TestTokenWithoutABoxIsLearntFromTheStore(t *testing.T) {
	w, ledger := newIssuer(t, core.Config{})
	older, cfg := w.peer(), w.cfg
	cfg.Ledger, cfg.ServiceOrigins = struct{ core.Ledger }{ledger}, nil
	older.open(cfg)
	s := older.signer()
	rig.Equal(t, []core.Code{w.use(s), older.use(w.signer())}, []core.Code{passed, passed})
	rig.Equal(t, w.service(reports).use(at(reports, s)), core.CodeTokenExpired)
	rig.Contains(t, w.log.String(), "Config.ServiceOrigins")
}

// Each server has a ledger of its own, so only the store tells of a logout.
func TestLedgerInMemoryDoesNotStandInForTheStore(t *testing.T) {
	a := newWorld(t, core.Config{})
	b, cfg := a.peer(), a.cfg
	for _, server := range []*world{a, b} {
		cfg.Ledger = struct{ core.BoxLedger }{core.NewMemoryLedger(16).(core.BoxLedger)} // as a wrapper would
		server.open(cfg)
	}
	s := a.signer()
	rig.OK(t, b.EndSessions(t.Context(), "u1"))
	rig.Equal(t, a.use(s), core.CodeSessionEnded)
}

func TestServiceAndIssuerRefuseEachOthersTokens(t *testing.T) {
	w, _ := newIssuer(t, core.Config{Issuer: "https://issuer.example.com"})
	service, s := w.service(reports), w.signer()
	token := at(reports, s).Sign("GET", "/x", "")
	rig.Equal(t, []core.Code{w.try(token), service.use(s), service.try(token)}, []core.Code{core.CodeInvalidToken, core.CodeInvalidToken, passed})
	rig.OK(t, w.EndSessions(t.Context(), "u1"))
	rig.Equal(t, []core.Code{service.use(at(reports, s)), w.service(reports).try(token)}, []core.Code{core.CodeTokenExpired, core.CodeTokenExpired})
}

func TestPapersModesGetBoxesOnlyForTheIssuer(t *testing.T) {
	for mode, sign := range map[core.Mode]func(rig.Signer) string{core.ModeHOTP: func(s rig.Signer) string { return s.HOTP(3) }, core.ModeTOTP: rig.Signer.TOTP} {
		w, _ := newIssuer(t, core.Config{})
		older, cfg := w.peer(), w.cfg
		cfg.Mode = mode
		_, err := core.New(cfg)
		rig.Contains(t, err, "ServiceOrigins needs request mode")
		cfg.ServiceOrigins = nil
		older.open(cfg)
		s := older.signer()
		rig.Equal(t, w.renew(&s), passed)
		before := w.store.lookUps.Load()
		rig.Equal(t, []core.Code{w.try(sign(s)), w.service(reports).try(sign(at(reports, s)))}, []core.Code{passed, core.CodeTokenExpired})
		rig.Equal(t, w.store.lookUps.Load(), before)
	}
}

func TestApplicationsWithAStoreEachKeepTheirSessionsApart(t *testing.T) {
	shop, _ := newIssuer(t, core.Config{})
	admin, cfg := shop.peer(), shop.cfg
	for _, server := range []*world{shop, admin} {
		cfg.Store = core.NewMemoryStore(0)
		server.open(cfg)
	}
	s := shop.signer()
	rig.Equal(t, []core.Code{admin.use(s), shop.use(s)}, []core.Code{core.CodeSessionEnded, passed})
}

func TestLogoutEndsASessionThatTheStoreHasLost(t *testing.T) {
	w, _ := newIssuer(t, core.Config{})
	s := w.signer()
	id := w.identity(s).SessionID
	rig.OK(t, w.store.Update(t.Context(), "u1", func(core.Records) (core.Change, error) { return core.Change{DeleteSessions: []string{id}}, nil }))
	rig.Equal(t, []core.Code{w.postSigned(s, "/logout", nil).code, w.use(s)}, []core.Code{core.CodeSessionEnded, core.CodeSessionEnded})
}

func TestTokenFromABoxIsForgottenWhenItExpires(t *testing.T) {
	w, _ := newIssuer(t, core.Config{})
	s := w.signer()
	w.clock.Advance(15*time.Minute - time.Second)
	id := w.identity(s).SessionID
	rig.OK(t, w.store.Update(t.Context(), "u1", func(core.Records) (core.Change, error) { return core.Change{DeleteSessions: []string{id}}, nil }))
	w.clock.Advance(2 * time.Second)
	rig.Equal(t, w.use(s), core.CodeSessionEnded)
}

func TestServiceCallsASecondCopyAReplayAlsoAfterExpiry(t *testing.T) {
	w, _ := newIssuer(t, core.Config{})
	s := at(reports, w.signer())
	w.clock.Advance(15*time.Minute - time.Second)
	token := s.Sign("GET", "/x", "")
	rig.Equal(t, w.service(reports).try(token), passed)
	w.clock.Advance(2 * time.Second)
	rig.Equal(t, []core.Code{w.service(reports).try(token), w.service(reports).use(s)}, []core.Code{core.CodeTokenReplayed, core.CodeTokenExpired})
}

func TestServiceRefusesChangedClaimsAndAnotherAudience(t *testing.T) {
	w, _ := newIssuer(t, core.Config{Audience: "orders"})
	service, s := w.service(reports), at(reports, w.signer())
	forged, segments := s, strings.Split(s.JWT0, ".")
	payload, _ := wire.Decode(segments[1])
	segments[1] = wire.Encode(bytes.Replace(payload, []byte(`"u1"`), []byte(`"root"`), 1))
	forged.JWT0 = strings.Join(segments, ".")
	rig.Equal(t, []core.Code{service.use(forged), w.use(at(origin, forged)), service.use(s)}, []core.Code{core.CodeInvalidToken, core.CodeInvalidToken, passed})
	cfg := service.cfg
	cfg.Audience = "billing"
	service.open(cfg)
	rig.Equal(t, service.use(s), core.CodeInvalidToken)
}

func TestServiceDoesNothingButVerify(t *testing.T) {
	w, _ := newIssuer(t, core.Config{})
	s, ctx := w.service(reports), t.Context()
	rig.Equal(t, len(s.Endpoints()), 0)
	rig.Equal(t, s.postSigned(at(reports, w.signer()), "/renew", nil).Status, 404)
	second := func(_ any, err error) error { return err }
	_, _, withCookie := s.IssueWithCookie(ctx, http.Header{}, core.Login{Subject: "u1"})
	for _, err := range []error{
		second(s.Issue(ctx, core.Login{Subject: "u1"})), withCookie, s.EndSession(ctx, "id"), s.EndSessions(ctx, "u1"), second(s.Reencrypt(ctx)),
		second(s.CreateServiceKey(ctx, core.ServiceKey{Subject: "u1"})), second(s.CreateDeviceKey(ctx, "u1", "")), second(s.Keys(ctx, "u1")), s.RevokeKey(ctx, "u1", "id"),
		second(s.Account(ctx, "u1")), second(s.AccountByUsername(ctx, "demo")), s.ResetPassword(ctx, "u1", password), second(s.ResetKeys(ctx, "u1", "")),
		second(s.Export(ctx, "u1")), s.Erase(ctx, "u1"),
	} {
		rig.Contains(t, err, "only verifies")
	}
	s.Sweep()
	rig.Lacks(t, w.log.String(), "level=ERROR")
}

func TestMistakesAboutServicesAreNamed(t *testing.T) {
	secrets, ledger := core.NewSecrets(core.GenerateSecret()), core.NewMemoryLedger(16)
	text, err := secrets.VerifierKeys(reports)
	rig.OK(t, err)
	keys, own := core.NewVerifierKeys(text), []string{reports}
	for want, cfg := range map[string]core.Config{
		"give it an origin of its own":     {Secrets: secrets, Origins: own, ServiceOrigins: []string{"https://Reports.example.com:443"}, Ledger: ledger},
		"ServiceOrigins needs a Ledger":    {Secrets: secrets, Origins: []string{origin}, ServiceOrigins: own},
		"VerifierKeys needs the issuer's":  {VerifierKeys: keys, Origins: own, Ledger: struct{ core.Ledger }{ledger}},
		"VerifierKeys is empty":            {VerifierKeys: core.NewVerifierKeys(""), Origins: own, Ledger: ledger},
		"is not a verifier key":            {VerifierKeys: core.NewVerifierKeys(text[1:]), Origins: own, Ledger: ledger},
		"was not made for any of Origins":  {VerifierKeys: keys, Origins: []string{origin}, Ledger: ledger},
		"lacks the key of master secret":   {VerifierKeys: keys, Origins: []string{reports, origin}, Ledger: ledger},
		"Secrets is for the server that":   {VerifierKeys: keys, Origins: own, Ledger: ledger, Secrets: secrets},
		"Authorize is for the server that": {VerifierKeys: keys, Origins: own, Ledger: ledger, Authorize: func(context.Context, *core.Access) error { return nil }},
	} {
		_, err := core.New(cfg)
		rig.Contains(t, err, want)
		rig.Lacks(t, fmt.Sprintf("%v %+v %#v", err, cfg, cfg), text[20:])
	}
}

func TestServiceRefusesTheIssuersSessionSettings(t *testing.T) {
	text, err := core.NewSecrets(core.GenerateSecret()).VerifierKeys(reports)
	rig.OK(t, err)
	for name, cfg := range map[string]core.Config{
		"CheckPassword": {CheckPassword: func(context.Context, string, string) error { return nil }},
		"FreshLogin":    {FreshLogin: true}, "ConfirmNeedsCode": {ConfirmNeedsCode: true},
		"SessionEndpoints": {SessionEndpoints: true}, "RecordRenewals": {RecordRenewals: true}, "RecordClients": {RecordClients: true},
	} {
		cfg.VerifierKeys, cfg.Origins, cfg.Ledger = core.NewVerifierKeys(text), []string{reports}, core.NewMemoryLedger(16)
		_, err := core.New(cfg)
		rig.Contains(t, err, name+" is for the server that issues tokens")
	}
}

func TestLogoutWhoseLedgerWriteFailedIsFinishedByItself(t *testing.T) {
	for name, c := range map[string]struct {
		dies   bool
		within time.Duration
	}{"by its server": {false, 5 * time.Second}, "by another": {true, time.Minute}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w, ledger := newIssuer(t, core.Config{})
				other, service, s := w.peer(), w.service(reports), w.signer()
				ledger.dropFails.Store(true)
				rig.Equal(t, w.postSigned(s, "/logout", nil).code, core.CodeUnavailable)
				rig.Equal(t, []core.Code{other.use(s), service.use(at(reports, s))}, []core.Code{passed, passed})
				ledger.dropFails.Store(false)
				if c.dies {
					w.Close()
				}
				time.Sleep(c.within)
				synctest.Wait()
				rig.Equal(t, []core.Code{service.use(at(reports, s)), other.use(s)}, []core.Code{core.CodeTokenExpired, core.CodeSessionEnded})
			})
		})
	}
}
