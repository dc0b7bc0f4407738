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

// Routers remembers what a net/http middleware cannot see through the handler
// that it wraps. It only chooses between answering a request and verifying it.
type Routers struct {
	mu               sync.Mutex
	mounted, scoped  []Router
	served, reserved bool
}

// Mount notes that router has the endpoints.
func (r *Routers) Mount(router Router) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.served = true
	r.note(router, &r.mounted, r.scoped)
}

// DemandScopes notes that a middleware with scopes wraps router.
func (r *Routers) DemandScopes(router Router) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.note(router, &r.scoped, r.mounted)
}

// ReserveRegistration notes that a middleware with scopes is in front of the endpoints.
func (r *Routers) ReserveRegistration() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reserved = true
}

// Endpoints reports whether any router has the endpoints, and whether scopes
// are demanded in front of them anywhere.
func (r *Routers) Endpoints() (mounted, reserved bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.served, r.reserved
}

func (r *Routers) note(router Router, list *[]Router, other []Router) {
	if !reflect.ValueOf(router).Comparable() || slices.Contains(*list, router) {
		return
	}
	r.reserved = r.reserved || slices.Contains(other, router)
	*list = append(slices.Delete(*list, 0, max(len(*list)+1-maxRouters, 0)), router)
}
