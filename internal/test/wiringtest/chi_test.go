package wiringtest

import (
	"io"
	"net/http"

	"github.com/go-chi/chi/v5"
	chicors "github.com/go-chi/cors"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/adaptertest"
	"github.com/otjwt/otjwt/nethttp"
)

func onChi(wire func(*adaptertest.App, chi.Router)) adaptertest.Server {
	return adaptertest.OnNetHTTP(func(a *adaptertest.App) http.Handler {
		r := chi.NewRouter()
		wire(a, r)
		return r
	})
}

var chiRouter = adaptertest.Framework{
	Name: "chi",
	App: onChi(func(a *adaptertest.App, r chi.Router) {
		nethttp.Mount(r, a.Auth)
		for prefix, guards := range adaptertest.Guarded {
			r.Group(func(r chi.Router) {
				for _, g := range guards {
					r.Use(a.Middleware(g))
				}
				r.Handle(prefix+"*", a)
			})
		}
		r.Route("/nested", func(r chi.Router) {
			r.Use(nethttp.Middleware(a.Auth))
			r.Handle("/x", a)
		})
		for path, route := range a.Routes() {
			r.With(a.Middleware(route.Guard)).Handle(path, route.Handler)
		}
		r.Post("/issue", a.ServeIssue)
	}),
	CatchAll: map[string]func(bool) adaptertest.Server{"": func(mount bool) adaptertest.Server {
		return onChi(func(a *adaptertest.App, r chi.Router) {
			r.Use(nethttp.Middleware(a.Auth))
			r.Handle("/*", a)
			if mount {
				nethttp.Mount(r, a.Auth)
			}
		})
	}},
	Scoped: onChi(func(a *adaptertest.App, r chi.Router) {
		r.Use(nethttp.Middleware(a.Auth), nethttp.RequireScopes(a.Auth, "admin"))
		nethttp.Mount(r, a.Auth)
	}),
	CORS: onChi(func(a *adaptertest.App, r chi.Router) {
		r.Use(chicors.Handler(chicors.Options{
			AllowedOrigins: []string{"https://app.example.com"}, AllowCredentials: true,
			AllowedMethods: []string{"POST", "PUT"}, AllowedHeaders: []string{"Authorization", "Content-Type"},
		}), nethttp.Middleware(a.Auth))
		nethttp.Mount(r, a.Auth)
		r.Method("PUT", "/api/x", a)
	}),
	Migration: onChi(func(a *adaptertest.App, r chi.Router) {
		r.With(optional(a.Auth), bearerUnlessKnown).Handle("/api/x", a)
	}),
	Protect: func(auth *core.Auth, h http.Handler) http.Handler {
		r := chi.NewRouter()
		r.Use(nethttp.Middleware(auth))
		r.Handle("/*", h)
		return r
	},
}

func Example_chi() {
	auth := exampleAuth()
	defer auth.Close()
	me := func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, nethttp.Identity(r).Subject) }

	r := chi.NewRouter()
	r.Use(nethttp.Middleware(auth))
	nethttp.Mount(r, auth)
	r.Get("/me", me)
	r.With(nethttp.RequireScopes(auth, "admin")).Get("/admin", me)

	call(auth, r, "/me", "/admin")
	// Output:
	// /me 200
	// /admin 403
}
