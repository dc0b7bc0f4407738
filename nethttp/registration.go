package nethttp

import (
	"context"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/setup"
)

// maxNesting bounds a walk through routers, which may contain themselves.
const maxNesting = 8

// registrationIsReserved reports whether anything shows that the application does
// not want strangers to register through r. A guard that cannot see behind the
// handler it wraps asks this before it answers.
func registrationIsReserved(facts *setup.Facts, r *http.Request) bool {
	mounted := facts.Mounted.List()
	return facts.ScopedEndpoint.Load() ||
		slices.ContainsFunc(facts.Scoped.List(), func(router setup.Router) bool { return setup.Among(mounted, router) || routesOn(router, r) }) ||
		slices.ContainsFunc(mounted, func(router setup.Router) bool { return usesScopes(reflect.ValueOf(router)) || hasOwnHandler(router, r) })
}

// routesOn reports whether a ServeMux has more than a catch-all for r.
func routesOn(router setup.Router, r *http.Request) bool {
	mux, _ := router.(*http.ServeMux)
	for depth := 0; mux != nil && depth < maxNesting; depth++ {
		next, pattern := mux.Handler(r)
		if _, path, _ := strings.Cut(pattern, "/"); path != "" {
			return true
		}
		mux, _ = next.(*http.ServeMux)
	}
	return false
}

// hasOwnHandler reports whether the application has replaced the endpoint for r.
func hasOwnHandler(router setup.Router, r *http.Request) bool {
	var handler http.Handler
	if mux, ok := router.(*http.ServeMux); ok {
		handler, _ = mux.Handler(r)
	} else if handler = chiHandler(router, r); handler == nil {
		return false
	}
	_, ours := handler.(endpoint)
	return !ours
}

// The rest looks into chi by reflection, so that nobody has to link it.

// usesScopes reports whether a chi router, or the one that it is a group of, has
// a middleware with scopes in its Use.
func usesScopes(mux reflect.Value) bool {
	for range maxNesting {
		if hasScoped(field(mux, "middlewares")) {
			return true
		}
		mux = field(mux, "parent")
	}
	return false
}

func hasScoped(middlewares reflect.Value) bool {
	if middlewares.Kind() != reflect.Slice || middlewares.Type().Elem().Kind() != reflect.Func {
		return false
	}
	for _, middleware := range middlewares.Seq2() {
		if middleware.Pointer() == bridge.CodeOf(guard{}.aroundScoped) {
			return true
		}
	}
	return false
}

// chiRoot returns the outermost chi router that a request has entered, if any. Only
// chi can name the key of its context, so this goes through the parents of ctx.
func chiRoot(ctx context.Context) reflect.Value {
	for v := reflect.ValueOf(ctx); v.IsValid(); {
		if val := field(v, "val"); val.Kind() == reflect.Interface && isChi(val.Elem(), "Context") {
			routing := reflect.NewAt(val.Elem().Type().Elem(), val.Elem().UnsafePointer())
			return reflect.ValueOf(exported[http.Handler](routing, "Routes"))
		}
		parent := field(v, "Context")
		if !parent.IsValid() {
			parent = field(v, "c") // of context.WithoutCancel
		}
		if parent.Kind() != reflect.Interface {
			break
		}
		v = parent.Elem()
	}
	return reflect.Value{}
}

// chiDemandsScopes follows r from mux through its sub-routers. Those do not know
// their parents, so the one with the endpoints cannot tell what is above it.
func chiDemandsScopes(mux reflect.Value, r *http.Request) bool {
	if !isChi(mux, "Mux") {
		return false
	}
	match := mux.MethodByName("Match")
	routing := reflect.New(match.Type().In(0).Elem())
	match.Call([]reflect.Value{routing, reflect.ValueOf(r.Method), reflect.ValueOf(r.URL.Path)})
	for _, pattern := range exported[[]string](routing, "RoutePatterns") {
		route := chiRoute(mux, pattern)
		handlers := exported[map[string]http.Handler](route, "Handlers")
		handler, ok := handlers[r.Method]
		if !ok {
			handler = handlers["*"]
		}
		if usesScopes(mux) || hasScoped(field(reflect.ValueOf(handler), "Middlewares")) || isScoped(endOfChain(handler)) {
			return true
		}
		mux = reflect.ValueOf(exported[http.Handler](route, "SubRoutes"))
	}
	return usesScopes(mux)
}

func isScoped(h http.Handler) bool {
	_, scoped := (&guard{next: h}).innermost()
	return scoped
}

func isChi(v reflect.Value, name string) bool {
	return v.Kind() == reflect.Pointer && !v.IsNil() && v.Type().Elem().Name() == name && strings.HasPrefix(v.Type().Elem().PkgPath(), "github.com/go-chi/chi")
}

// chiHandler returns the handler at exactly r's method and path, or nil.
func chiHandler(router setup.Router, r *http.Request) http.Handler {
	return endOfChain(exported[map[string]http.Handler](chiRoute(reflect.ValueOf(router), r.URL.Path), "Handlers")[r.Method])
}

// endOfChain looks past the middlewares of a group.
func endOfChain(handler http.Handler) http.Handler {
	if inGroup := exported[http.Handler](reflect.ValueOf(handler), "Endpoint"); inGroup != nil {
		return inGroup
	}
	return handler
}

// chiRoute is the zero Value unless mux has a route with that pattern.
func chiRoute(mux reflect.Value, pattern string) reflect.Value {
	if !mux.IsValid() {
		return reflect.Value{}
	}
	routes := mux.MethodByName("Routes")
	if !routes.IsValid() || routes.Type().NumIn() != 0 || routes.Type().NumOut() != 1 || routes.Type().Out(0).Kind() != reflect.Slice {
		return reflect.Value{}
	}
	for _, route := range routes.Call(nil)[0].Seq2() {
		if exported[string](route, "Pattern") == pattern {
			return route
		}
	}
	return reflect.Value{}
}

// field is the zero Value unless v is, or points to, a struct with that field.
func field(v reflect.Value, name string) reflect.Value {
	if v = reflect.Indirect(v); v.Kind() != reflect.Struct {
		return reflect.Value{}
	}
	found, ok := v.Type().FieldByName(name)
	if !ok {
		return reflect.Value{}
	}
	v, _ = v.FieldByIndexErr(found.Index)
	return v
}

func exported[T any](v reflect.Value, name string) (value T) {
	if f := field(v, name); f.IsValid() && f.CanInterface() {
		value, _ = reflect.TypeAssert[T](f)
	}
	return value
}
