package nethttp

import (
	"net/http"
	"reflect"
	"slices"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/setup"
)

// guard is a middleware around one handler.
type guard struct {
	Options
	auth  *core.Auth
	facts *setup.Facts
	gate  bridge.Gate
	next  http.Handler
}

func (g guard) around(next http.Handler) http.Handler {
	g.next = next
	return &g
}

// aroundScoped tells middlewares further out, which may answer for the endpoints,
// where scopes are demanded.
func (g guard) aroundScoped(next http.Handler) http.Handler {
	g.next = next
	switch inner, _ := g.innermost(); inner := inner.(type) {
	case endpoint:
		g.facts.ScopedEndpoint.Store(true)
	case Router:
		g.facts.Scoped.Add(inner)
	}
	return &g
}

// innermost looks through the guards that g wraps directly.
func (g *guard) innermost() (next http.Handler, scoped bool) {
	for {
		inner, ours := g.next.(*guard)
		if !ours {
			return g.next, scoped
		}
		g, scoped = inner, scoped || inner.gate.DemandsScopes()
	}
}

func (g *guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	dropH2C(r.Header)
	if g.Skip != nil && g.Skip(r) {
		g.next.ServeHTTP(w, r)
		return
	}
	req := bridge.Request(w, r)
	endpoint, route := g.findEndpoint(r)
	switch decision := g.gate.Decide(r.Context(), &req, route); decision.Verdict {
	case bridge.Pass:
		verified := bridge.Verified(r, &req, decision.Identity)
		defer bridge.RemoveUploads(r, verified)
		g.next.ServeHTTP(w, verified)
	case bridge.Answer:
		r.Pattern = endpoint.path // for metrics further out, as a mux would set it
		endpoint.ServeHTTP(w, bridge.Verified(r, &req, nil))
	case bridge.Preflight:
		w.WriteHeader(http.StatusNoContent)
	default:
		g.refuse(w, r, decision.Refusal)
	}
}

// findEndpoint does not go by the path alone, which may be the application's own.
func (g *guard) findEndpoint(r *http.Request) (endpoint, bridge.Route) {
	path, onEcho := g.facts.OnEcho.Endpoint(r.URL.Path)
	if !onEcho {
		path = r.URL.Path
	}
	methods, possible := g.facts.Methods[path]
	if !possible {
		return endpoint{}, bridge.Route{}
	}
	next, scoped := g.innermost()
	mux, canAsk := next.(*http.ServeMux)
	if canAsk {
		next, _ = mux.Handler(r)
		if other, ok := next.(otherMethod); ok {
			next, _ = other.handler(r)
		}
	}
	if e, ok := next.(endpoint); ok {
		return e, bridge.Route{Endpoint: e.path, Reserved: scoped}
	}
	// Other routers cannot be asked, so only the exact path counts.
	if canAsk || !onEcho && len(g.facts.Mounted.List()) == 0 || r.RequestURI != r.URL.Path {
		return endpoint{}, bridge.Route{}
	}
	route := bridge.Route{Endpoint: path, Contested: !slices.Contains(methods, r.Method)}
	route.Reserved = route.IsRegistration() && (scoped || (onEcho || isEcho(next)) && g.echoMayDemandScopes() ||
		registrationIsReserved(g.facts, r) || chiDemandsScopes(reflect.ValueOf(next), r) || chiDemandsScopes(chiRoot(r.Context()), r))
	return endpoint{g.auth, path}, route
}

// dropH2C declines an upgrade to HTTP/2, as a server may. If what the middleware
// wraps took it, the connection's further requests would all pass as this one.
func dropH2C(header http.Header) {
	if _, offered := header["Http2-Settings"]; offered {
		header.Del("Http2-Settings")
		header.Del("Upgrade")
	}
}

func (o *Options) refuse(w http.ResponseWriter, r *http.Request, refusal *core.Error) {
	if o.OnError == nil {
		bridge.Write(w, refusal.Response())
		return
	}
	bridge.CopyHeader(w.Header(), bridge.ChallengeHeader(refusal))
	refusing := &refusalWriter{ResponseWriter: w, status: refusal.Status}
	o.OnError(refusing, r, refusal)
	refusing.WriteHeader(refusal.Status)
}

// refusalWriter keeps a refusal from going out as net/http's default 200, which
// a proxy that asks us whether to let a request in would take for a yes.
type refusalWriter struct {
	http.ResponseWriter
	status  int
	started bool
}

func (w *refusalWriter) WriteHeader(status int) {
	if !w.started {
		w.started = true
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w *refusalWriter) Write(p []byte) (int, error) {
	w.WriteHeader(w.status)
	return w.ResponseWriter.Write(p)
}
