package core

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core/internal/body"
	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/core/internal/known"
	"github.com/otjwt/otjwt/core/internal/offer"
	"github.com/otjwt/otjwt/core/internal/proofs"
	"github.com/otjwt/otjwt/core/internal/rate"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/internal/spent"
	"github.com/otjwt/otjwt/internal/wire"
)

// verifier checks the token of every request. It may touch its keys, its cache and
// the ledger. It learns a token that it has not seen from a box, or else from its source.
type verifier struct {
	keys     verifierKeys
	source   tokenSource // nil in a service that only verifies
	boxes    BoxLedger   // nil unless keys.boxes is set
	boxNames []string
	cache    *known.Cache
	ledger   Ledger
	finder   tokenFinder // nil unless the ledger is one
	proofs   proofs.Book
	bodies   *body.Reader
	reporter *reporter

	now              func() time.Time
	origins          []string
	issuer, audience string
	strippedPrefix   string
	proxies          clientaddr.Proxies
	limits           Limits
}

// tokenSource knows what a token does not tell.
type tokenSource interface {
	// learn does step 3.
	learn(ctx context.Context, now time.Time, read keyring.Token) (learnt, error)
	// checkSession refuses a session that has ended.
	checkSession(ctx context.Context, now time.Time, id string) error
}

// learnt is what a live session adds to a token.
type learnt struct {
	jwt0    string
	secret  []byte // K
	mode    Mode
	keyID   string
	keyKind KeyKind
	ends    time.Time
}

// tokenFinder is an optional interface of a Ledger. It hands out a live token,
// or nil, on which most counters can be spent without a look-up or a lock.
type tokenFinder interface {
	liveToken(now time.Time, ref TokenRef) *spent.Token
}

func newVerifier(cfg *Config, keys verifierKeys, source tokenSource, ledger Ledger, proxies clientaddr.Proxies, reporter *reporter) *verifier {
	limits := cfg.Limits
	finder, _ := ledger.(tokenFinder)
	v := &verifier{
		keys: keys, source: source, cache: known.NewCache(limits.CachedTokens), ledger: ledger, finder: finder,
		proofs: proofs.Book{
			Ledger: ledger, Rates: &rate.Limiter{Counter: ledger, Now: cfg.Now}, MaxAge: limits.MaxAge, MaxAhead: limits.MaxAhead,
			SessionsPerKey: limits.SessionsPerKey, KeysPerSubject: limits.KeysPerSubject,
		},
		bodies: body.NewReader(limits.BodyMemory, limits.BodyTimeout), reporter: reporter,
		now: cfg.Now, origins: cfg.Origins, issuer: cfg.Issuer, audience: cfg.Audience,
		strippedPrefix: cfg.StrippedPrefix, proxies: proxies, limits: limits,
	}
	if keys.boxes != nil {
		v.boxes, _ = ledger.(BoxLedger)
		v.boxNames = keys.boxes[0].Names()
	}
	return v
}

// arrival is a request with what follows from it alone. Only its body changes,
// from unread to read.
type arrival struct {
	Request // a copy, so that the caller's need not live on the heap
	now     time.Time
	target  wire.Target // as the client signed it
}

func (v *verifier) arrive(req *Request) arrival {
	target := wire.ParseTarget(req.Method, req.Target)
	if v.strippedPrefix != "" {
		// An empty path is signed as "/", and must not pass for the root outside the prefix.
		if path := cmp.Or(target.Path, "/"); strings.HasPrefix(path, "/") {
			target.Path = v.strippedPrefix + path
		}
	}
	return arrival{*req, v.now(), target}
}

func (v *verifier) clientOf(req *Request) netip.Addr {
	return v.proxies.Client(req.RemoteAddr, req.Header)
}

// refuse turns a request's failure into its answer, log record and event.
func (v *verifier) refuse(ctx context.Context, in *arrival, err error) *Error {
	why := refusal.Of(err)
	answer := newError(why)
	answer.time = v.now().UnixMilli()
	v.reporter.refused(ctx, why, in.target, v.clientOf(&in.Request))
	return answer
}

// verifyRoute verifies a request to the application, or only applies policy to one
// that an earlier middleware has verified.
func (v *verifier) verifyRoute(ctx context.Context, in *arrival, policy *Policy) (*Identity, error) {
	earlier, headers := v.earlierIdentity(ctx, in), in.Header.Values("Authorization")
	offered, err := offer.Find(headers, in.target, policy.AllowURLToken || earlier != nil && earlier.inURL)
	switch {
	case err != nil:
		return nil, err
	case earlier != nil && (ids.Same(earlier.token, offered.Text) || offered.Text == "" && earlier == in.Verified):
		return earlier, refusal.Blame(checkAgain(in.now, earlier, policy), refusal.Caller{Subject: earlier.Subject, SessionID: earlier.SessionID, KeyID: earlier.KeyID})
	case offered.Text == "" && policy.Optional && len(policy.Scopes) == 0 && policy.MaxLoginAge == 0:
		return nil, nil
	case offered.Text == "":
		return nil, offer.Missing(headers, offered.Target)
	}
	by, err := v.verify(ctx, in, &offered, routeSteps, policy)
	if err != nil {
		return nil, err
	}
	id := &Identity{
		Subject: by.Subject, SessionID: by.Ref.Session, KeyID: by.KeyID, KeyKind: by.KeyKind, scope: by.Scope, loginTime: by.LoginTime,
		tokenID: by.Ref.Token, keyKind: by.KeyKind, arrived: in.now.UnixMilli(),
		verifier: v, method: in.Method, target: in.Target, token: offered.Text,
		age: in.now.UnixMilli() - by.factor.Time, form: by.factor.Form, inURL: offered.InURL,
	}
	return id, refusal.Blame(checkRights(in.now, id, policy), by.caller())
}

// earlierIdentity returns what an earlier middleware found for this request. A
// context alone does not vouch for that: it is handed on to other requests.
func (v *verifier) earlierIdentity(ctx context.Context, in *arrival) *Identity {
	if id := in.Verified; id != nil && id.verifier == v {
		return id
	}
	if id := IdentityFrom(ctx); id != nil && id.verifier == v && id.method == in.Method && id.target == in.Target {
		return id
	}
	return nil
}

// checkAgain applies a second middleware's policy to a verified request.
func checkAgain(now time.Time, id *Identity, policy *Policy) error {
	if policy.MaxAge != 0 && id.form != wire.FormNone && id.age > policy.MaxAge.Milliseconds() {
		return clockSkew(id.age)
	}
	return cmp.Or(checkForm(id.form, policy), checkRights(now, id, policy))
}

// verifyEndpoint verifies a request to a signed endpoint.
func (v *verifier) verifyEndpoint(ctx context.Context, in *arrival, with steps) (signer, error) {
	headers := in.Header.Values("Authorization")
	offered, err := offer.Find(headers, in.target, false)
	if err != nil {
		return signer{}, err
	}
	if offered.Text == "" {
		return signer{}, offer.Missing(headers, in.target)
	}
	return v.verify(ctx, in, &offered, with, &Policy{RequireCoveredBody: with.coveredBody})
}

// verifyLogin spends a proof that its sender has a key, and returns the origin
// that it was made for.
func (v *verifier) verifyLogin(ctx context.Context, now time.Time, proof *wire.Proof, key refusal.Caller, secret []byte) (string, error) {
	for _, origin := range v.origins {
		if !proof.Matches(wire.LoginProof(secret, origin, key.KeyID, proof.Factor)) {
			continue
		}
		err := v.spendProof(ctx, now, proofs.Owner{Subject: key.Subject, ID: key.KeyID}, proof)
		if errors.Is(err, ErrSpent) {
			err = refusal.BadCredentials("the proof has been used before")
		}
		if err == nil {
			err = v.checkTime(now, &proof.Factor, v.limits.MaxAge)
		}
		return origin, refusal.Blame(err, key)
	}
	// Only the log says so: the client is not told that the key exists.
	return "", refusal.BadCredentials("the key is known but its proof does not match, most likely because the client signed for another origin: " +
		"compare Config.Origins with the scheme, host and port that the client calls (localhost is not 127.0.0.1, and a proxy has its own port)")
}

// decode reads the JSON of an unsigned call, or takes that of a verified one.
func decode[T any](v *verifier, in *arrival) (message T, err error) {
	if _, err := v.readBody(in, "", wire.MaxMessageSize); err != nil {
		if why := refusal.Of(err); why.Code == CodeBodyMismatch {
			return message, refusal.Invalid("%s", why.Detail).Because(why.Cause)
		}
		return message, err
	}
	return body.Decode[T](in.Buffered)
}
