package setup

import (
	"maps"
	"sync"
	"sync/atomic"
)

// Paths tells which endpoint a router has at a whole path. Every request asks, so
// that takes no lock. The zero value is empty.
type Paths struct {
	mu        sync.Mutex
	endpoints atomic.Pointer[map[string]string]
}

// Add notes that endpoint is served at path.
func (p *Paths) Add(path, endpoint string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	next := map[string]string{path: endpoint}
	if old := p.endpoints.Load(); old != nil {
		maps.Copy(next, *old)
	}
	p.endpoints.Store(&next)
}

// Endpoint returns what is served at path.
func (p *Paths) Endpoint(path string) (endpoint string, ok bool) {
	if all := p.endpoints.Load(); all != nil {
		endpoint, ok = (*all)[path]
	}
	return endpoint, ok
}
