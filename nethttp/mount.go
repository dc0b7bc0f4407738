package nethttp

import (
	"net/http"
	"runtime"
	"slices"
	"sync"
	"weak"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
)

// Router is an *http.ServeMux, a chi.Router or the like.
type Router interface {
	Handle(pattern string, handler http.Handler)
}

// mounted holds a weak pointer to each Auth that has been given to Mount.
var mounted sync.Map

// Mount adds the endpoints (/auth/login, /auth/renew, …) to router. They need
// no middleware; one that wraps router lets their requests pass.
func Mount(router Router, auth *core.Auth) {
	for _, path := range auth.Endpoints() {
		router.Handle(path, endpoint{auth, path})
	}
	key := weak.Make(auth)
	mounted.Store(key, true)
	runtime.AddCleanup(auth, func(key weak.Pointer[core.Auth]) { mounted.Delete(key) }, key)
}

type endpoint struct {
	auth *core.Auth
	path string
}

func (e endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	bridge.Serve(w, r, e.auth, e.path)
}

// endpointTest tells a middleware which requests to next are for an endpoint. A
// path alone does not say so: it could be the application's own.
func endpointTest(auth *core.Auth, next http.Handler) func(*http.Request) bool {
	paths := auth.Endpoints()
	return func(r *http.Request) bool {
		if !slices.Contains(paths, r.URL.Path) {
			return false
		}
		if mux, ok := next.(*http.ServeMux); ok {
			handler, _ := mux.Handler(r)
			_, ok := handler.(endpoint)
			return ok
		}
		// Other routers cannot be asked, and may take another spelling of the path
		// to a catch-all handler.
		_, ok := mounted.Load(weak.Make(auth))
		return ok && r.RequestURI == r.URL.Path
	}
}
