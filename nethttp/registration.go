package nethttp

import (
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
		slices.ContainsFunc(mounted, func(router setup.Router) bool { return usesScopes(router) || hasOwnHandler(router, r) })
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
func usesScopes(router setup.Router) bool {
	scoped := bridge.CodeOf(guard{}.aroundScoped)
	mux := reflect.ValueOf(router)
	for range maxNesting {
		stack := field(mux, "middlewares")
		if stack.Kind() != reflect.Slice || stack.Type().Elem().Kind() != reflect.Func {
			break
		}
		for _, middleware := range stack.Seq2() {
			if middleware.Pointer() == scoped {
				return true
			}
		}
		mux = field(mux, "parent")
	}
	return false
}

// chiHandler returns the handler at exactly r's method and path, or nil.
func chiHandler(router setup.Router, r *http.Request) http.Handler {
	routes := reflect.ValueOf(router).MethodByName("Routes")
	if !routes.IsValid() || routes.Type().NumIn() != 0 || routes.Type().NumOut() != 1 || routes.Type().Out(0).Kind() != reflect.Slice {
		return nil
	}
	for _, route := range routes.Call(nil)[0].Seq2() {
		if exported[string](route, "Pattern") == r.URL.Path {
			handler := exported[map[string]http.Handler](route, "Handlers")[r.Method]
			if inGroup := exported[http.Handler](reflect.ValueOf(handler), "Endpoint"); inGroup != nil {
				return inGroup
			}
			return handler
		}
	}
	return nil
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
