package setup

import (
	"net/http"
	"reflect"
	"slices"
	"sync"
)

// maxRouters bounds each list, for programs that build routers again and again.
const maxRouters = 256

// Router is a net/http router.
type Router interface {
	Handle(pattern string, handler http.Handler)
}

// Routers is a set that keeps the latest maxRouters. The zero value is empty.
type Routers struct {
	mu   sync.Mutex
	list []Router
}

// Add puts router in the set.
func (r *Routers) Add(router Router) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !Among(r.list, router) {
		// A new slice, so that List need not copy.
		r.list = slices.Concat(r.list[max(len(r.list)+1-maxRouters, 0):], []Router{router})
	}
}

// List returns the routers, which the caller must not change.
func (r *Routers) List() []Router {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.list
}

// Among is slices.Contains, but does not panic on a router that cannot be compared.
func Among(list []Router, router Router) bool {
	return reflect.ValueOf(router).Comparable() && slices.Contains(list, router)
}
