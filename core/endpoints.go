package core

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/otjwt/otjwt/internal/wire"
)

type methods map[string]func(*call, context.Context) (Response, error)

type endpoint struct {
	methods  methods
	accounts bool // served only if Config.Accounts is set
}

func (e endpoint) allowed() []string { return slices.Sorted(maps.Keys(e.methods)) }

var endpoints = map[string]endpoint{
	wire.PathLogin:    {methods{http.MethodPost: (*call).login}, false},
	wire.PathRenew:    {methods{http.MethodPost: (*call).renew}, false},
	wire.PathLogout:   {methods{http.MethodPost: (*call).logout}, false},
	wire.PathRegister: {methods{http.MethodPost: (*call).register}, true},
	wire.PathKeys:     {methods{http.MethodPost: (*call).addDevice, http.MethodGet: (*call).listKeys}, true},
	wire.PathRevoke:   {methods{http.MethodPost: (*call).revoke}, true},
	wire.PathPassword: {methods{http.MethodPost: (*call).changePassword}, true},
}

func (a *Auth) endpointAt(path string) (endpoint, bool) {
	name, below := strings.CutPrefix(path, a.cfg.EndpointPrefix)
	if !below {
		return endpoint{}, false
	}
	e, ok := endpoints[name]
	return e, ok && (a.cfg.Accounts || !e.accounts)
}

// Endpoints returns the endpoints' paths, such as "/auth/login". An adapter
// routes every method on each of them to [Auth.Serve].
func (a *Auth) Endpoints() []string {
	var paths []string
	for _, name := range slices.Sorted(maps.Keys(endpoints)) {
		if _, on := a.endpointAt(a.cfg.EndpointPrefix + name); on {
			paths = append(paths, a.cfg.EndpointPrefix+name)
		}
	}
	return paths
}

// Serve answers a request to the endpoint at path, one of [Auth.Endpoints].
func (a *Auth) Serve(ctx context.Context, path string, req *Request) Response {
	if req.IsPreflight() {
		return emptyResponse(http.StatusNoContent)
	}
	c := a.newCall(req)
	ctx = context.WithValue(ctx, addrKey{}, a.proxies.client(req))
	e, on := a.endpointAt(path)
	if !on {
		return emptyResponse(http.StatusNotFound)
	}
	serve, ok := e.methods[req.Method]
	if !ok {
		allowed := strings.Join(e.allowed(), ", ")
		response := c.report(ctx, refuse(CodeMethodNotAllowed, "this endpoint takes "+allowed)).Response()
		response.Header.Set("Allow", allowed)
		return response
	}
	response, err := serve(&c, ctx)
	if err != nil {
		return c.report(ctx, err).Response()
	}
	return response
}

// decode reads an endpoint's JSON. Its errors name a member but never quote a
// value, which may be a password.
func decode[T any](c *call) (message T, err error) {
	if err := c.readBody(wire.MaxMessageSize); err != nil {
		if refusal := asRefusal(err); refusal.Code == CodeBodyMismatch {
			return message, invalid("%s", refusal.Detail).because(refusal.cause)
		}
		return message, err
	}
	c.now = c.cfg.Now() // a proof is judged when it has arrived
	if len(c.req.Buffered) == 0 {
		return message, invalid("the body is empty, but must be one JSON object; perhaps %s", consumedBody)
	}
	// encoding/json would replace invalid bytes without a word.
	if !utf8.Valid(c.req.Buffered) {
		return message, invalid("the body is not UTF-8")
	}
	err = json.Unmarshal(c.req.Buffered, &message)
	if wrongType, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrongType.Field != "" {
		return message, invalid("%s must be a %s", wrongType.Field, wrongType.Type)
	}
	if err != nil {
		return message, invalid("the body must be one JSON object")
	}
	return message, nil
}
