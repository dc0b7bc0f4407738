package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	mathrand "math/rand/v2"
	"net/http"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/core"
)

// scheme is one way to check requests in a deployment: a row of its table.
type scheme struct {
	// sign makes a request of a session, and check verifies it.
	sign  func(session int) http.Header
	check func(ctx context.Context, h http.Header) error
	// restart and close may be nil. restart is called before any session comes again.
	restart, close func()

	order []int // the sessions that are still to come
}

// The schemes' names, as the flag -row takes them.
const (
	remembered = "remembered"
	notSeen    = "not-seen"
	denyList   = "deny-list"
	batched    = "batched-deny-list"
	plain      = "bearer"
	es256      = "es256"
)

var schemes = map[string]struct {
	title string
	setUp func(*deployment) *scheme
}{
	remembered: {"otjwt, token remembered", (*deployment).remembered},
	notSeen:    {"otjwt, token not seen", (*deployment).notSeen},
	denyList:   {"bearer, deny-list", func(d *deployment) *scheme { return d.bearerUnless(directDenyList{d.peerClient}.check) }},
	batched:    {"bearer, batched deny-list", func(d *deployment) *scheme { return d.bearerUnless(newBatchedDenyList(d.peerClient).check) }},
	plain:      {"bearer alone (no logout)", (*deployment).bearer},
	es256:      {"bearer, ES256 proof, SET NX", (*deployment).bearerWithProof},
}

func (s *scheme) stop() {
	if s.close != nil {
		s.close()
	}
}

// requests signs for the next n sessions of a random order that has each once.
func (s *scheme) requests(n, sessions int) []http.Header {
	if len(s.order) < n {
		if s.order = mathrand.Perm(sessions); s.restart != nil {
			s.restart()
		}
	}
	headers := make([]http.Header, n)
	for i, session := range s.order[:n] {
		headers[i] = s.sign(session)
	}
	s.order = s.order[n:]
	return headers
}

// notSeen replaces its server before that would meet a token for the second
// time. So every request misses the cache, and pays for filling it.
func (d *deployment) notSeen() *scheme {
	server := d.newServer()
	return &scheme{
		sign: func(session int) http.Header { return header(sign(d.clients[session])) },
		check: func(ctx context.Context, h http.Header) error {
			_, err := server.Verify(ctx, &core.Request{Method: http.MethodGet, Target: path, Header: h}, core.Policy{})
			return err
		},
		restart: func() {
			server.Close()
			server = d.newServer()
		},
		close: func() { server.Close() },
	}
}

// remembered keeps one server, which has seen every token.
func (d *deployment) remembered() *scheme {
	s := d.notSeen()
	s.restart = nil
	check(inFlight(manyInFlight, len(d.clients), func(ctx context.Context, session int) error { return s.check(ctx, s.sign(session)) }))
	return s
}

func (d *deployment) bearer() *scheme {
	return d.bearerUnless(func(context.Context, string) error { return nil })
}

func (d *deployment) bearerUnless(denied func(ctx context.Context, id string) error) *scheme {
	return &scheme{
		sign: func(session int) http.Header { return header("Bearer " + d.bearers[session]) },
		check: func(ctx context.Context, h http.Header) error {
			claims, err := verifyBearer(h.Get("Authorization"))
			if err != nil {
				return err
			}
			return denied(ctx, claims.ID)
		},
	}
}

// bearerWithProof is the least that DPoP costs with a replay check: it parses no
// public key, and has no logout.
func (d *deployment) bearerWithProof() *scheme {
	key, bearer := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), d.bearer()
	parser := jwt.NewParser(jwt.WithValidMethods([]string{"ES256"}))
	return &scheme{
		sign: func(session int) http.Header {
			h, claims := bearer.sign(session), jwt.MapClaims{"jti": rand.Text(), "htm": http.MethodGet, "htu": origin + path}
			h.Set("DPoP", must(jwt.NewWithClaims(jwt.SigningMethodES256, claims).SignedString(key)))
			return h
		},
		check: func(ctx context.Context, h http.Header) error {
			var proof jwt.RegisteredClaims
			_, err := parser.ParseWithClaims(h.Get("DPoP"), &proof, func(*jwt.Token) (any, error) { return &key.PublicKey, nil })
			if err := errors.Join(err, bearer.check(ctx, h)); err != nil {
				return err
			}
			// They outlast the run, so that no other row pays for their expiry.
			fresh, err := d.peerClient.SetNX(ctx, "proof:"+proof.ID, 1, time.Hour).Result()
			if err == nil && !fresh {
				return errors.New("the proof has been used before")
			}
			return err
		},
	}
}
