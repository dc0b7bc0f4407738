package adaptertest

import (
	"net"
	"net/http"
	"reflect"
	"slices"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// Server serves one wiring of an App until the test ends.
type Server func(*testing.T, net.Listener, *App)

// Framework is the wirings that the suite needs of each framework.
type Framework struct {
	Name string
	// App has the endpoints, all of [Guarded] and [App.Routes], an open /issue, and the
	// plain handler at /nested/x, in a protected group or sub-app.
	App Server
	// CatchAll serves every path with the plain handler, behind a middleware that was
	// installed first. If told to mount, it then puts the endpoints below the key.
	CatchAll map[string]func(mount bool) Server
	// Scoped has the endpoints behind Middleware and then RequireScopes("admin").
	Scoped Server
	// CORS has the endpoints and a protected PUT /api/x, which https://app.example.com may call.
	CORS Server
	// Migration lets in a one-time token or a [ValidBearer] at GET /api/x.
	Migration Server

	// Protect puts h at every path, behind a middleware. It is for the frameworks
	// on net/http, and Fiber is for the others.
	Protect func(auth *core.Auth, h http.Handler) http.Handler
	Fiber   *Fiber
}

// Fiber is what the suite has to know of a framework on fasthttp.
type Fiber struct {
	// Streams says that StreamRequestBody is on, and ReadBufferSize over 64 KiB.
	Streams bool
	// Unnormalized is Framework.App with DisableHeaderNormalizing.
	Unnormalized Server
}

// buffers reports whether f reads all of a request, under limits of its own, before any middleware runs.
func (f Framework) buffers() bool { return f.Fiber != nil && !f.Fiber.Streams }

// OnNetHTTP serves a handler with HTTP/1.1 and HTTP/2.
func OnNetHTTP(build func(*App) http.Handler) Server {
	return func(t *testing.T, l net.Listener, a *App) { serveHTTP(t, l, build(a)) }
}

func serveHTTP(t *testing.T, l net.Listener, h http.Handler) {
	server := &http.Server{Handler: h, Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	go func() { _ = server.Serve(l) }()
	t.Cleanup(func() { rig.OK(t, server.Close()) })
}

// suite is the frameworks under test. Its exported methods are the tests.
type suite []Framework

// Run runs every test on each of the frameworks.
func Run(t *testing.T, frameworks ...Framework) {
	for _, f := range frameworks {
		if (f.Protect == nil) == (f.Fiber == nil) || len(f.CatchAll) == 0 {
			t.Fatalf("%s would miss tests: it needs a CatchAll, and either Protect or Fiber", f.Name)
		}
	}
	for method, test := range reflect.ValueOf(suite(frameworks)).Methods() {
		t.Run(method.Name, test.Interface().(func(*testing.T)))
	}
}

func (u suite) where(applies func(Framework) bool) suite {
	return slices.DeleteFunc(slices.Clone(u), func(f Framework) bool { return !applies(f) })
}

func (u suite) onNetHTTP() suite { return u.where(func(f Framework) bool { return f.Fiber == nil }) }

func (u suite) streaming() suite { return u.where(func(f Framework) bool { return !f.buffers() }) }

func (u suite) eachFramework(t *testing.T, test func(*testing.T, Framework)) {
	if len(u) == 0 {
		t.Skip("it is about a kind of server that none of these frameworks has")
	}
	for _, f := range u {
		t.Run(f.Name, func(t *testing.T) { test(t, f) })
	}
}

func (u suite) eachSite(t *testing.T, cfg core.Config, test func(*site)) {
	u.eachFramework(t, func(t *testing.T, f Framework) { test(start(t, f.App, cfg)) })
}

func (u suite) eachCatchAll(t *testing.T, mount bool, cfg core.Config, test func(t *testing.T, s *site, prefix string)) {
	u.eachFramework(t, func(t *testing.T, f Framework) {
		for prefix, build := range f.CatchAll {
			t.Run("at"+prefix, func(t *testing.T) { test(t, start(t, build(mount), cfg), prefix) })
		}
	})
}
