package adaptertest

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

var netHTTP = Framework{
	Name: "nethttp",
	App:  OnNetHTTP((*App).netHTTP),
	CatchAll: map[string]func(bool) Server{"": func(mount bool) Server {
		return OnNetHTTP(func(a *App) http.Handler {
			mux := http.NewServeMux()
			protected := nethttp.Middleware(a.Auth)(mux)
			mux.Handle("/", a)
			if mount {
				nethttp.Mount(mux, a.Auth)
			}
			return protected
		})
	}},
	Scoped: OnNetHTTP(func(a *App) http.Handler {
		mux := http.NewServeMux()
		nethttp.Mount(mux, a.Auth)
		return nethttp.Middleware(a.Auth)(nethttp.RequireScopes(a.Auth, "admin")(mux))
	}),
	CORS:      corsRecipes["nethttp"],
	Migration: migrationRecipes["nethttp"],
	Protect:   func(auth *core.Auth, h http.Handler) http.Handler { return nethttp.Middleware(auth)(h) },
}

func (a *App) netHTTP() http.Handler {
	protect := func(h http.Handler, guards ...Guard) http.Handler {
		for _, g := range slices.Backward(guards) {
			h = a.Middleware(g)(h)
		}
		return h
	}
	mux := http.NewServeMux()
	nethttp.Mount(mux, a.Auth)
	mux.Handle("/nested/", http.StripPrefix("/nested", protect(a, Guard{})))
	for path, route := range a.Routes() {
		mux.Handle(path, protect(route.Handler, route.Guard))
	}
	mux.HandleFunc("/issue", a.ServeIssue)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for prefix, guards := range Guarded {
			if strings.HasPrefix(r.URL.Path, prefix) { // the mux would clean the path
				protect(a, guards...).ServeHTTP(w, r)
				return
			}
		}
		mux.ServeHTTP(w, r)
	})
}

func TestNetHTTPServesEndpointsOnlyWhereTheyAreMounted(t *testing.T) {
	s := start(t, OnNetHTTP(func(a *App) http.Handler {
		withEndpoints, without, outer := http.NewServeMux(), http.NewServeMux(), http.NewServeMux()
		nethttp.Mount(withEndpoints, a.Auth)
		protect := nethttp.Middleware(a.Auth)
		outer.Handle("/with/", http.StripPrefix("/with", protect(withEndpoints)))
		outer.Handle("/without/", http.StripPrefix("/without", protect(without)))
		otherRouter := protect(http.HandlerFunc(withEndpoints.ServeHTTP))
		outer.Handle("/other/", http.StripPrefix("/other", otherRouter))
		outer.Handle("/", otherRouter)
		return outer
	}), core.Config{Accounts: true})
	for path, want := range map[string]core.Code{
		"/with/auth/register": passed, "/auth/register": passed, "/auth%2Fregister": core.CodeMissingToken,
		"/without/auth/register": core.CodeMissingToken, "/other/auth/register": core.CodeMissingToken,
	} {
		s.expect(s.send(post, path, registration, ""), want)
	}
}
