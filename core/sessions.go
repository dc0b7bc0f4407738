package core

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/otjwt/otjwt/core/internal/box"
	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/cookie"
	"github.com/otjwt/otjwt/core/internal/guard"
	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/permit"
	"github.com/otjwt/otjwt/core/internal/rate"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/internal/sweep"
	"github.com/otjwt/otjwt/internal/verifierkey"
	"github.com/otjwt/otjwt/internal/wire"
)

// clockSlack is how far the clocks of two servers are taken to differ.
const clockSlack = 5 * time.Second

// justExpired reports that s is over, but perhaps not for a server whose clock is behind.
func (s SessionRecord) justExpired(now time.Time) bool {
	return s.expired(now) && !s.expired(now.Add(-clockSlack))
}

// sessions issues, renews and ends sessions, and keeps their keys. It may touch
// the verifier, the master secrets, the store and the ledger.
type sessions struct {
	verifier *verifier
	ring     keyring.Ring
	// These seal boxes under the writing secret.
	ownKeys, serviceKeys box.Keys
	store                Store
	ledger               Ledger
	rates                *rate.Limiter
	reporter             *reporter
	// unfinished lists the subjects with a session that is half ended.
	unfinished  sweep.Backlog
	endedLister EndedLister // nil unless the store is one; it has no timeout

	authorizeHook func(context.Context, *Access) error
	authorizeGate *guard.Gate

	now                                       func() time.Time
	origins                                   []string
	mode                                      Mode
	issuer, audience                          string
	tokenTTL, renewWindow, sessionTTL         time.Duration
	limits                                    Limits
	freshLogin, recordRenewals, recordClients bool
	// passwordIsFresh says that a login with a password counts as a fresh one.
	passwordIsFresh bool
}

func newSessions(cfg *Config, ledger Ledger, proxies clientaddr.Proxies, reporter *reporter) (*sessions, error) {
	secrets, guessable := cfg.Secrets.set.Texts()
	ring, err := keyring.New(secrets, guessable)
	if err != nil {
		return nil, err
	}
	s := &sessions{
		ring: ring, store: storeWithTimeout(cfg.Store, cfg.Limits.Timeout), ledger: ledger,
		rates: &rate.Limiter{Counter: ledger, Now: cfg.Now}, reporter: reporter,
		authorizeHook: cfg.Authorize, authorizeGate: guard.New("Config.Authorize", cfg.Limits.Timeout),
		now: cfg.Now, origins: cfg.Origins, mode: cfg.Mode, issuer: cfg.Issuer, audience: cfg.Audience,
		tokenTTL: cfg.TokenTTL, renewWindow: cfg.RenewWindow, sessionTTL: cfg.SessionTTL, limits: cfg.Limits,
		freshLogin: cfg.FreshLogin, recordRenewals: cfg.RecordRenewals, recordClients: cfg.RecordClients, passwordIsFresh: !cfg.ConfirmNeedsCode,
	}
	s.endedLister, _ = cfg.Store.(EndedLister)
	keys := verifierKeys{reader: ring.Reader()}
	// Servers with a ledger each learn of a logout only from the store, so they must read it.
	if boxes, ok := ledger.(BoxLedger); ok && boxes.Shared() && !box.Forbidden() {
		for _, secret := range secrets {
			keys.boxes = append(keys.boxes, box.OwnKeys(secret, cfg.Origins))
		}
		s.ownKeys = keys.boxes[0]
	}
	if store, ok := cfg.Store.(IdentifiedStore); ok {
		keys.store = box.StoreOf(store.StoreID())
	}
	for _, origin := range cfg.ServiceOrigins {
		s.serviceKeys = append(s.serviceKeys, box.ServiceKey(verifierkey.Derive(secrets[0], origin), origin))
	}
	s.verifier = newVerifier(cfg, keys, s, ledger, proxies, reporter)
	return s, nil
}

func (s *sessions) issue(ctx context.Context, login Login, bound *http.Cookie) (Grant, error) {
	p, err := permit.New(login.Scopes, login.Claims)
	loginTime, timeErr := s.loginTime(cmp.Or(login.Time, s.now()))
	if err = errors.Join(names.CheckSubject(login.Subject), err, names.CheckLabel(login.Label), timeErr); err != nil {
		return Grant{}, err
	}
	key, secret := s.newKey(KeyRecord{
		Subject: login.Subject, Kind: KeySession, Label: login.Label, Scope: p.Scope, Claims: p.Claims, Expires: login.Expires,
	})
	session := s.newSession(key, bound)
	s.noteClient(&session, login.RemoteAddr, login.Header)
	if session.expired(session.Created) {
		return Grant{}, refusal.Invalid("Expires has passed, or is less than a second away")
	}
	key.Expires = session.Expires
	grant, err := s.openSession(ctx, session, key, loginTime, func(e *edit) error {
		e.Keys = append(e.Keys, key)
		return nil
	})
	if err != nil {
		return Grant{}, err
	}
	grant.Key = wire.Encode(wire.KeyBytes(secret))
	return grant, nil
}

// newSession ends on a whole second, like exp, and no later than its key. bound may be nil.
func (s *sessions) newSession(key KeyRecord, bound *http.Cookie) SessionRecord {
	var cookieHash string
	if bound != nil {
		cookieHash = cookie.Hash(bound.Value)
	}
	now := s.now()
	expires := now.Add(s.sessionTTL)
	if key.expired(expires) {
		expires = key.Expires
	}
	return SessionRecord{
		ID: ids.New(), Subject: key.Subject, KeyID: key.ID, Mode: s.mode, CookieHash: cookieHash,
		Created: now, Expires: time.Unix(expires.Unix(), 0),
	}
}

// openSession stores a session if confirm, in the same transaction, agrees.
//
// The ledger is written first. Whatever ends the session must find it in the
// store, and so comes after both writes; and while the ledger is down, logins
// do not push older sessions out.
func (s *sessions) openSession(ctx context.Context, session SessionRecord, key KeyRecord, loginTime int64, confirm func(*edit) error) (Grant, error) {
	why := occasion{loginTime: loginTime}
	grant, err := s.newGrant(ctx, session, key, why)
	if err != nil {
		return Grant{}, err
	}
	var outdated bool
	err = s.update(ctx, session.Subject, func(e *edit) error {
		if err := confirm(e); err != nil {
			return err
		}
		outdated = s.authorizeHook != nil && e.mayHaveExpiredTokensSince(session.Created)
		e.closeRegistration()
		e.addSession(session, key.Kind, s.limits.SessionsPerKey)
		return nil
	})
	if err != nil {
		// Nobody has the token, so an entry that is left over only takes room.
		_ = s.ledger.Drop(ctx, session.ID)
		return Grant{}, err
	}
	if outdated { // now that the session is stored, ExpireTokens cannot miss it
		if grant, err = s.regrant(ctx, session.ID, why); err != nil {
			// Nobody has a token of it, so a session that is left over only takes room.
			_ = s.endSession(ctx, session.ID)
		}
	}
	return grant, err
}

// newCookie keeps the browser's value if a live session of the subject is bound to it.
func (s *sessions) newCookie(ctx context.Context, header Header, origin, subject string) (*http.Cookie, error) {
	records, err := s.records(ctx, subject)
	if err != nil {
		return nil, err
	}
	now := s.now()
	return cookie.For(header, origin, s.sessionTTL, func(hash string) bool {
		return slices.ContainsFunc(records.Sessions, func(r SessionRecord) bool { return !r.Ended && !r.expired(now) && ids.Same(r.CookieHash, hash) })
	}), nil
}

func (s *sessions) learn(ctx context.Context, now time.Time, read keyring.Token) (learnt, error) {
	session, key, err := s.liveSession(ctx, now, read.SessionID)
	if err != nil {
		return learnt{}, err
	}
	secret, err := s.ring.Open(key.Sealed, key.binding())
	return learnt{jwt0: s.ring.JWT0(&read), secret: secret, mode: session.Mode, keyID: key.ID, keyKind: key.Kind, ends: session.Expires}, err
}

func (s *sessions) checkSession(ctx context.Context, now time.Time, id string) error {
	_, _, err := s.liveSession(ctx, now, id)
	return err
}
