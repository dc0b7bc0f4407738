package connecttest

import (
	"bytes"
	"encoding/base64"
	"io"
	"net/http"
	"testing"

	"connectrpc.com/connect"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestNoHandlerRunsWithoutAToken(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		transport := r.loggedIn(clienttransport.Config{})
		grant, _ := transport.Grant()
		for _, prefix := range []string{"", "/admin", "/covered"} {
			_ = r.fails(r.base(), prefix, connect.CodeUnauthenticated)
		}
		for _, scheme := range []string{"Bearer ", "OTJWT "} {
			unsigned := r.onTheWay(func(req *http.Request) { req.Header.Set("Authorization", scheme+grant.Token) })
			_ = r.fails(unsigned, "", connect.CodeUnauthenticated)
		}
		r.succeeds(transport, "")
	})
}

func TestTokenWorksOnce(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		var token string
		r.succeeds(r.loggedIn(clienttransport.Config{Base: r.onTheWay(func(req *http.Request) { token = req.Header.Get("Authorization") })}), "")
		_ = r.fails(r.onTheWay(func(req *http.Request) { req.Header.Set("Authorization", token) }), "", connect.CodeUnauthenticated)
	})
}

func TestTokenIsForOneProcedure(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		moved := r.onTheWay(func(req *http.Request) { req.URL.Path = "/admin" + req.URL.Path })
		_ = r.fails(r.loggedIn(clienttransport.Config{Key: r.key("admin"), Base: moved}), "", connect.CodeUnauthenticated)
	})
}

func TestMissingScopeIsPermissionDenied(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		_ = r.fails(r.loggedIn(clienttransport.Config{Key: r.key("read")}), "/admin", connect.CodePermissionDenied)
		r.succeeds(r.loggedIn(clienttransport.Config{Key: r.key("admin")}), "/admin")
	})
}

func TestOutageAndRateLimitAreUnavailable(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		transport := r.loggedIn(clienttransport.Config{})
		_ = r.fails(transport, "/limited", connect.CodeUnavailable)
		r.ledger.down.Store(true)
		_ = r.fails(transport, "", connect.CodeUnavailable)
		r.ledger.down.Store(false)
		r.succeeds(transport, "")
	})
}

func TestSingleMessageCannotBeChanged(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		if r.streams {
			return
		}
		tampering := r.onTheWay(func(req *http.Request) {
			if req.Method == http.MethodGet {
				query := req.URL.Query()
				query.Set("message", base64.RawURLEncoding.EncodeToString([]byte("\n\x05worst")))
				req.URL.RawQuery = query.Encode()
				return
			}
			body, err := io.ReadAll(req.Body)
			rig.OK(r, err)
			req.Body = io.NopCloser(bytes.NewReader(bytes.Replace(body, []byte("first"), []byte("worst"), 1)))
		})
		_ = r.fails(r.loggedIn(clienttransport.Config{Base: tampering}), "", connect.CodeUnauthenticated)
	})
}

func TestRouteThatDemandsACoveredBody(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		switch transport := r.loggedIn(clienttransport.Config{}); r.name {
		case "Bidi":
			_ = r.fails(transport, "/covered", connect.CodeUnauthenticated)
		case "ClientStream": // whether it ends in time depends on the machine, so clienttransport tests it with a clock
		default:
			r.succeeds(transport, "/covered")
		}
	})
}
