package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
)

const (
	origin = "https://api.example.com"
	path   = "/orders/42"
)

var (
	ctx       = context.Background()
	bearerKey = []byte("0123456789abcdef0123456789abcdef")
)

// must ends the run: a figure for requests that fail would be worthless.
func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func newAuth(cfg core.Config) *core.Auth {
	cfg.Secrets = core.NewSecrets(core.GenerateSecret())
	cfg.TokenTTL = time.Hour // no renewal falls inside a measurement
	if cfg.Origins == nil {
		cfg.Origins = []string{origin}
	}
	return must(core.New(cfg))
}

// login makes a JWT⁰ of about 330 bytes.
func login(i int) core.Login {
	return core.Login{Subject: fmt.Sprintf("user-%07d", i), Scopes: []string{"orders:read", "orders:write"}}
}

func newClient(auth *core.Auth, i int, base http.RoundTripper) *clienttransport.Transport {
	issue := func(ctx context.Context) (core.Grant, error) { return auth.Issue(ctx, login(i)) }
	return must(clienttransport.New(clienttransport.Config{BaseURL: auth.Origins()[0], Login: issue, Base: base}))
}

// bearerClaims are those of JWT⁰, typed.
type bearerClaims struct {
	jwt.RegisteredClaims
	SID   string `json:"sid"`
	Scope string `json:"scope"`
}

// bearerToken has the header, claims and size of a JWT⁰.
func bearerToken(i int) string {
	now := time.Now()
	token := jwt.NewWithClaims(jwt.SigningMethodHS256, bearerClaims{
		RegisteredClaims: jwt.RegisteredClaims{
			Subject: login(i).Subject, ID: fmt.Sprintf("%022d", i),
			IssuedAt: jwt.NewNumericDate(now), ExpiresAt: jwt.NewNumericDate(now.Add(time.Hour)),
		},
		SID: fmt.Sprintf("%038d", i), Scope: strings.Join(login(i).Scopes, " "),
	})
	token.Header["typ"], token.Header["kid"] = "plain+jwt", "12345678"
	return must(token.SignedString(bearerKey))
}

var bearerParser = jwt.NewParser(jwt.WithValidMethods([]string{"HS256"}))

func verifyBearer(authorization string) (*bearerClaims, error) {
	claims := new(bearerClaims)
	_, err := bearerParser.ParseWithClaims(strings.TrimPrefix(authorization, "Bearer "), claims, func(*jwt.Token) (any, error) { return bearerKey, nil })
	return claims, err
}

// source gives the Authorization value of the next request, in new memory as a
// server would get it.
type source func() string

// oneTimeSource signs for a random one of its sessions each time. Each has
// already made one request.
func oneTimeSource(auth *core.Auth, sessions int) source {
	clients := make([]*clienttransport.Transport, sessions)
	for i := range clients {
		clients[i] = newClient(auth, i, nil)
		verify(auth, header(sign(clients[i])))
	}
	return func() string { return sign(clients[rand.IntN(sessions)]) }
}

func bearerSource() source {
	token := bearerToken(0)
	return func() string { return "Bearer " + token }
}

var template = must(http.NewRequest(http.MethodGet, origin+path, nil))

func sign(client *clienttransport.Transport) string {
	req := *template
	req.Header = http.Header{}
	check(client.Sign(&req))
	return req.Header.Get("Authorization")
}

func header(authorization string) http.Header { return http.Header{"Authorization": {authorization}} }

// verify is the whole public call.
func verify(auth *core.Auth, h http.Header) {
	must(auth.Verify(ctx, &core.Request{Method: http.MethodGet, Target: path, Header: h}, core.Policy{}))
}
