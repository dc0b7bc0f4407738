package clienttransport

import (
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

// origin is a server that the Transport signs for.
type origin struct {
	name  string
	index int
	// offset is the server's clock less ours, in ms; nil until it has told.
	offset atomic.Pointer[int64]
	// retiredAt is when it last caused a renewal, if it has accepted nothing since.
	retiredAt atomic.Pointer[time.Time]
}

func (o *origin) noteAccepted() {
	if o.retiredAt.Load() != nil { // a write on every request would slow all cores
		o.retiredAt.Store(nil)
	}
}

// retire marks a session that o has refused for renewal, and reports whether
// the next try will have another. A further origin that refuses every token
// must not use up the renewals that the others need.
func (t *Transport) retire(s *session, o *origin) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if o != t.home() && !s.stale.Load() && t.session.Load() == s {
		if last := o.retiredAt.Load(); last != nil && t.now().Sub(*last).Abs() < holdOff {
			return false
		}
		o.retiredAt.Store(new(t.now()))
	}
	s.stale.Store(true)
	return true
}

// home is the origin with the endpoints.
func (t *Transport) home() *origin { return t.origins[0] }

// originOf returns nil for a URL that is not signed for.
func (t *Transport) originOf(u *url.URL) *origin {
	if u == nil {
		return nil
	}
	for _, o := range t.origins {
		// Most URLs spell the origin canonically already.
		if scheme, host, _ := strings.Cut(o.name, "://"); u.Scheme == scheme && u.Host == host {
			return o
		}
	}
	name, _ := wire.Origin(u)
	for _, o := range t.origins {
		if o.name == name {
			return o
		}
	}
	return nil
}

// originToSignFor also returns nil once a chain of redirects has been outside
// our origins. A stranger could otherwise choose a request for us to sign.
func (t *Transport) originToSignFor(req *http.Request) *origin {
	for hop := req.Response; hop != nil; hop = hop.Request.Response {
		if hop.Request == nil || t.originOf(hop.Request.URL) == nil {
			return nil
		}
	}
	return t.originOf(req.URL)
}

// clock estimates an origin's time in Unix ms. It uses the wall clock: the
// monotonic one may stand still while a laptop sleeps.
func (t *Transport) clock(o *origin) int64 {
	offset := o.offset.Load()
	if offset == nil {
		offset = t.home().offset.Load()
	}
	if offset == nil {
		return t.now().UnixMilli()
	}
	return t.now().UnixMilli() + *offset
}

func (t *Transport) setClock(o *origin, serverTime int64) {
	if wire.ValidTime(serverTime) {
		o.offset.Store(new(serverTime - t.now().UnixMilli()))
	}
}
