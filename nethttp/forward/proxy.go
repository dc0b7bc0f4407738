package forward

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/setup"
	"github.com/otjwt/otjwt/internal/wire"
	"github.com/otjwt/otjwt/nethttp"
)

// watchAfter spares short requests the cost of watching their session.
const watchAfter = time.Second

// ProxyConfig sets up a proxy. Only Upstream.Origin is required.
type ProxyConfig struct {
	Upstream Destination
	// Policy is what a request must meet. WebSockets from a browser need AllowURLToken.
	// With Optional, a request without a token is forwarded without an assertion.
	Policy core.Policy
	// Base makes the calls. The default takes no proxy from the environment, gives up on a
	// connection after 10 s, and waits for an answer as long as the client does. Your own
	// must not follow redirects, which would take the assertion along.
	Base http.RoundTripper
}

type proxy struct {
	auth     *core.Auth
	facts    *setup.Facts
	origins  []*url.URL
	upstream *url.URL
	to       core.Recipient
	reverse  httputil.ReverseProxy
}

// NewProxy returns a reverse proxy that verifies each request, and forwards its target and
// body as they were signed. The upstream gets an assertion in place of the one-time token
// and otjwt's cookie. A stream or WebSocket is cut when its session ends, as
// [core.Auth.SessionContext] says.
func NewProxy(auth *core.Auth, cfg ProxyConfig) (http.Handler, error) {
	origin, to, err := cfg.Upstream.settle(auth)
	if err != nil {
		return nil, err
	}
	p := &proxy{auth: auth, facts: bridge.Facts(auth), upstream: splitOrigin(origin), to: to}
	for _, origin := range auth.Origins() {
		p.origins = append(p.origins, splitOrigin(origin))
	}
	if cfg.Base == nil {
		base := newBase()
		base.DisableCompression = true // that is between client and upstream
		cfg.Base = base
	}
	p.reverse = httputil.ReverseProxy{
		Rewrite: p.rewrite, ErrorHandler: p.failed, Transport: cleanAnswers{cfg.Base},
		BufferPool: new(buffers), ErrorLog: slog.NewLogLogger(p.facts.Logger.Handler(), slog.LevelWarn),
	}
	return nethttp.MiddlewareWith(auth, nethttp.Options{Policy: cfg.Policy})(p), nil
}

func splitOrigin(origin string) *url.URL {
	scheme, host, _ := strings.Cut(origin, "://")
	return &url.URL{Scheme: scheme, Host: host}
}

// call is what the hooks of ReverseProxy know of a request.
type call struct {
	assertion string // empty without a caller
	w         http.ResponseWriter
	uploading atomic.Bool // an HTTP/1 client has more of its body to send
}

type callKey struct{}

func callOf(r *http.Request) *call { return r.Context().Value(callKey{}).(*call) }

func (p *proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// The answer to a TRACE would show the client its assertion.
	if method := strings.ToUpper(r.Method); method == http.MethodTrace || method == "TRACK" || method == http.MethodConnect {
		http.Error(w, "the gateway does not forward this method", http.StatusNotImplemented)
		return
	}
	if path := wire.ParseTarget("", bridge.Target(r)).Path; path != "" && path[0] != '/' {
		http.Error(w, "the request's target must be a path", http.StatusBadRequest)
		return
	}
	if hasHeader(r.Header, methodOverrides...) {
		http.Error(w, "the gateway does not forward a header that overrides the method: send the method itself", http.StatusBadRequest)
		return
	}
	// The context alone may hold the caller of another request.
	id := bridge.Request(w, r).Verified
	if id == nil {
		p.forward(r.Context(), w, r, "")
		return
	}
	assertion, err := p.auth.Assert(r.Context(), id, p.to)
	if refusal, ok := errors.AsType[*core.Error](err); ok {
		answer := refusal.Response()
		if answer.Status == http.StatusUnauthorized { // nothing has been forwarded, so the client may renew and retry
			answer.Header.Set("WWW-Authenticate", wire.Challenge{Code: refusal.Code, Time: time.Now().UnixMilli()}.String())
		}
		bridge.Write(w, answer)
		return
	}
	if err != nil {
		p.failed(w, r, err)
		return
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer time.AfterFunc(watchAfter, func() {
		live, _ := p.auth.SessionContext(ctx, id) // it ends with ctx
		context.AfterFunc(live, cancel)
	}).Stop()
	p.forward(ctx, w, r, assertion)
}

func (p *proxy) forward(ctx context.Context, w http.ResponseWriter, r *http.Request, assertion string) {
	c := &call{assertion: assertion, w: w}
	r = r.WithContext(context.WithValue(ctx, callKey{}, c))
	if r.ProtoMajor == 1 && r.ContentLength != 0 && r.Body != nil {
		c.uploading.Store(true)
		r.Body = &watchedBody{r.Body, func() { c.uploading.Store(false) }}
	}
	p.reverse.ServeHTTP(w, r)
}

// failed sends none of otjwt's refusals, after which clients retry: the upstream may have acted.
func (p *proxy) failed(w http.ResponseWriter, r *http.Request, err error) {
	if r.Context().Err() == nil {
		p.facts.Logger.ErrorContext(r.Context(), "otjwt: forwarding failed", "upstream", p.upstream.String(), "cause", err)
	}
	http.Error(w, "the service behind the gateway did not answer", http.StatusBadGateway)
}

// buffers saves ReverseProxy 32 KiB of garbage for each answer.
type buffers struct{ pool sync.Pool }

type buffer [32 << 10]byte

func (b *buffers) Get() []byte {
	if kept, ok := b.pool.Get().(*buffer); ok {
		return kept[:]
	}
	return new(buffer)[:]
}

func (b *buffers) Put(used []byte) { b.pool.Put((*buffer)(used)) }
