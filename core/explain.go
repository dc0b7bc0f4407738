package core

import (
	"errors"
	"strings"

	"github.com/otjwt/otjwt/internal/wire"
)

// These functions put a likely mistake of wiring into words. They decide nothing.

const putFirst = ": put otjwt's middleware before it, or leave the target as it was sent"

var (
	errSlashRewritten = errors.New("a proxy or an earlier middleware, such as Echo's RemoveTrailingSlash, has rewritten the path's trailing slash" + putFirst)
	errQueryRewritten = errors.New("a proxy or an earlier middleware, such as a call of RequestURI() on Fiber, has rewritten the query" + putFirst)
	errOriginDiffers  = errors.New("most likely the client calls an origin that is not in Config.Origins (localhost is not 127.0.0.1, " +
		"and a dev server's proxy has a port of its own); else a proxy or an earlier middleware, such as a call of RequestURI() on Fiber, " +
		"has rewritten the method, path or query")
)

// explainMismatch undoes the commonest rewrites, to see if the signature fits then.
func (c *call) explainMismatch() error {
	slash, spaces := c.target, c.target
	if trimmed, had := strings.CutSuffix(slash.Path, "/"); had {
		slash.Path = trimmed
	} else {
		slash.Path += "/"
	}
	spaces.Query = strings.ReplaceAll(spaces.Query, "+", "%20")
	switch {
	case c.signedFor(slash):
		return errSlashRewritten
	case spaces != c.target && c.signedFor(spaces):
		return errQueryRewritten
	}
	return errOriginDiffers
}

// explainEndpoint adds to the refusal of a request that was meant for an endpoint.
func (c *call) explainEndpoint(err error) error {
	refusal := asRefusal(err)
	if refusal.Code != CodeMissingToken && refusal.Code != CodeTokenExpired {
		return refusal
	}
	for name := range endpoints {
		if !strings.HasSuffix(c.target.Path, c.cfg.EndpointPrefix+name) {
			continue
		}
		refusal.Detail += "; if this was meant for otjwt's endpoint, the server has not called Mount where its middleware can see it"
		if endpoints[name].accounts && !c.cfg.Accounts {
			refusal.Detail += ", and Config.Accounts is off"
		} else if name == wire.PathRegister {
			refusal.Detail += ", or demands scopes for registration"
		}
		break
	}
	return refusal
}
