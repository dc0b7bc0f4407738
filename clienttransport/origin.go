package clienttransport

import (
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
	// signedAside is the path that Sign or SignURL has signed last, until Renew.
	signedAside atomic.Pointer[string]
}

func (o *origin) noteAccepted() {
	if o.retiredAt.Load() != nil { // a write on every request would slow all cores
		o.retiredAt.Store(nil)
	}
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
