package core

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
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
	"github.com/otjwt/otjwt/core/internal/share"
	"github.com/otjwt/otjwt/core/internal/sweep"
	"github.com/otjwt/otjwt/internal/verifierkey"
	"github.com/otjwt/otjwt/internal/wire"
)

// ledgerGrace keeps an expired token in the ledger, so that a second copy of
// its last requests is still called a replay.
const ledgerGrace = time.Minute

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
	unfinished sweep.Backlog

	authorizeHook func(context.Context, *Access) error
	authorizeGate *guard.Gate

	now                               func() time.Time
	origins                           []string
	mode                              Mode
	issuer, audience                  string
	tokenTTL, renewWindow, sessionTTL time.Duration
	limits                            Limits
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
	}
	keys := verifierKeys{reader: ring.Reader()}
	// Servers with a ledger each learn of a logout only from the store, so they must read it.
	if boxes, ok := ledger.(BoxLedger); ok && boxes.Shared() {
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
	if err = errors.Join(names.CheckSubject(login.Subject), err); err != nil {
		return Grant{}, err
	}
	// The subject may share memory with a request, which the records outlive.
	key, secret := s.newKey(KeyRecord{Subject: strings.Clone(login.Subject), Kind: KeySession, Scope: p.Scope, Claims: p.Claims, Expires: login.Expires})
	session := s.newSession(key, bound)
	if session.expired(session.Created) {
		return Grant{}, refusal.Invalid("Expires has passed, or is less than a second away")
	}
	key.Expires = session.Expires
	grant, err := s.openSession(ctx, session, key, func(e *edit) error {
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
func (s *sessions) openSession(ctx context.Context, session SessionRecord, key KeyRecord, confirm func(*edit) error) (Grant, error) {
	grant, err := s.newGrant(ctx, session, key, false)
	if err != nil {
		return Grant{}, err
	}
	err = s.update(ctx, session.Subject, func(e *edit) error {
		if err := confirm(e); err != nil {
			return err
		}
		e.closeRegistration()
		e.addSession(session, key.Kind, s.limits.SessionsPerKey)
		return nil
	})
	if err != nil {
		// Nobody has the token, so an entry that is left over only takes room.
		_ = s.ledger.Drop(ctx, session.ID)
		return Grant{}, err
	}
	return grant, nil
}

// newGrant asks the application, makes a JWT⁰ and enters it in the ledger.
func (s *sessions) newGrant(ctx context.Context, session SessionRecord, key KeyRecord, renewal bool) (Grant, error) {
	p, err := s.authorize(ctx, session, key, renewal)
	if err != nil {
		return Grant{}, err
	}
	now := s.now()
	if session.expired(now) {
		return Grant{}, refusal.SessionEnded(nil)
	}
	jwt0, claims, err := s.mint(session, p, now)
	if err != nil {
		return Grant{}, err
	}
	grant := Grant{Token: jwt0, TokenType: wire.Scheme, ExpiresIn: claims.Expires - claims.IssuedAt, Mode: session.Mode, Time: now.UnixMilli()}
	ref, ttl := TokenRef{Session: session.ID, Token: claims.ID}, time.Unix(claims.Expires, 0).Sub(now)+ledgerGrace
	if err := s.ledger.Admit(share.WithSubject(ctx, session.Subject), now, ref, ttl); err != nil {
		return Grant{}, err
	}
	return grant, s.putBoxes(ctx, now, ref, jwt0, session.Mode, key)
}

func (s *sessions) sealsBoxes() bool { return len(s.ownKeys)+len(s.serviceKeys) > 0 }

// putBoxes lets servers verify a new token without the store.
func (s *sessions) putBoxes(ctx context.Context, now time.Time, ref TokenRef, jwt0 string, mode Mode, key KeyRecord) error {
	keys := s.ownKeys
	// A service learns JWT⁰, and could guess the 8 digits that the paper's modes add for another origin.
	if mode == ModeRequest {
		keys = slices.Concat(keys, s.serviceKeys)
	}
	ledger, keepsBoxes := s.ledger.(BoxLedger)
	if !keepsBoxes || len(keys) == 0 {
		return nil
	}
	secret, err := s.ring.Open(key.Sealed, key.binding())
	if err != nil {
		return err
	}
	contents := box.Contents{Store: s.verifier.keys.store, Mode: mode, KeyKind: key.Kind, KeyID: key.ID}
	err = ledger.PutBoxes(ctx, now, ref, keys.SealAll(contents, secret, jwt0, ref.Token))
	if errors.Is(err, ErrNotLive) { // an entry may be lost at any moment, and its client renews
		return nil
	}
	return err
}

func (s *sessions) mint(session SessionRecord, p permit.Permit, now time.Time) (jwt0 string, claims keyring.Claims, err error) {
	claims = keyring.Claims{
		Subject: session.Subject, IssuedAt: now.Unix(), Expires: min(now.Add(s.tokenTTL).Unix(), session.Expires.Unix()),
		ID: ids.New(), Issuer: s.issuer, Audience: s.audience, Scope: p.Scope, Cookie: session.CookieHash,
	}
	jwt0, err = s.ring.Mint(session.ID, claims, p.Claims)
	return jwt0, claims, err
}

// authorize asks the application what a session's next token may do.
func (s *sessions) authorize(ctx context.Context, session SessionRecord, key KeyRecord, renewal bool) (permit.Permit, error) {
	if s.authorizeHook == nil {
		return permit.Permit{Scope: key.Scope, Claims: key.Claims}, nil
	}
	access := Access{
		Subject: session.Subject, SessionID: session.ID, KeyID: key.ID, KeyKind: key.Kind,
		Renewal: renewal, Scopes: strings.Fields(key.Scope),
	}
	if len(key.Claims) > 0 {
		access.Claims = slices.Clone(key.Claims)
	}
	p, err := guard.Call(ctx, s.authorizeGate, session.Subject, func(ctx context.Context) (permit.Permit, error) {
		if err := s.authorizeHook(ctx, &access); err != nil {
			return permit.Permit{}, err
		}
		return permit.New(access.Scopes, access.Claims)
	})
	return p, verdict(err)
}

// verdict turns a hook's answer into nil, ErrDenied or a 503.
func verdict(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ErrDenied):
		return ErrDenied
	default: // even a refusal from inside the hook is the server's fault, not the client's
		return refusal.Unavailable(err)
	}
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
