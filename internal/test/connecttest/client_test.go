package connecttest

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

// The bubble's clock moves only if everything waits for a timer.
func TestStreamStartsAtOnce(t *testing.T) {
	for name, protocol := range protocols {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				auth := otjwttest.NewAuth(t, core.Config{})
				grant, err := auth.Issue(t.Context(), core.Login{Subject: "alice"})
				rig.OK(t, err)
				sent := make(chan time.Time, 1)
				transport, err := clienttransport.New(clienttransport.Config{
					BaseURL: auth.Origins()[0], Grant: &grant,
					Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
						sent <- time.Now()
						return nil, errors.Join(io.ErrNoProgress, req.Body.Close())
					}),
				})
				rig.OK(t, err)
				began := time.Now()
				c := connect.NewClient[text, text](&http.Client{Transport: transport}, auth.Origins()[0]+servicePath+"Bidi", protocol)
				_, err = callBidi(t.Context(), c, twoMessages)
				rig.Is(t, err, io.ErrNoProgress)
				rig.Equal(t, (<-sent).Sub(began), 0)
			})
		})
	}
}

func TestFirstCallAfterARefusalThatCanBeCured(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		transport := r.loggedIn(clienttransport.Config{})
		for _, lose := range []func(){r.endSessions, r.dropToken} {
			lose()
			r.tries.Store(0)
			r.succeeds(transport, "")
			rig.Equal(r, r.tries.Load(), 2)
		}
	})
}

func TestTokenThatHasRunOutIsRenewedFirst(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		transport := r.loggedIn(clienttransport.Config{})
		r.clock.Advance(time.Hour)
		r.succeeds(transport, "")
		rig.Equal(r, r.tries.Load(), 1)
	})
}

// Flow control stops the refused try before it has sent more than is kept.
func TestLargeStreamAfterTheSessionsEnd(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		if r.name != "ClientStream" || r.way == http1 || r.protocol != connect.ProtocolGRPC {
			return
		}
		var messages []string
		for letter := range 'Z' - 'A' {
			messages = append(messages, strings.Repeat(string('A'+letter), 128<<10))
		}
		r.hold.Add(1)
		release := sync.OnceFunc(r.hold.Done)
		defer release()
		transport := r.loggedIn(clienttransport.Config{Base: r.onTheWay(func(req *http.Request) {
			req.Body = &meteredBody{ReadCloser: req.Body, left: 1000 << 10, reached: release} // nearly the server's window
		})})
		r.endSessions()
		r.succeeds(transport, "", messages...)
		rig.Equal(r, r.tries.Load(), 2)
	})
}

// meteredBody tells when so many bytes have been read.
type meteredBody struct {
	io.ReadCloser
	left    int
	reached func()
}

func (b *meteredBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if b.left -= n; b.left <= 0 {
		b.reached()
	}
	return n, err
}

func TestCallIsNotRepeatedAsAnotherUser(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		subject := "alice"
		transport := r.loggedIn(clienttransport.Config{Login: func(ctx context.Context) (clienttransport.Grant, error) {
			return r.auth.Issue(ctx, core.Login{Subject: subject})
		}})
		subject = "bob"
		r.endSessions()
		rig.Is(r, r.fails(transport, "", connect.CodeUnauthenticated), clienttransport.ErrLoginRequired)
		rig.Equal(r, r.tries.Load(), 1)
	})
}

func TestRefusedLoginIsUnauthenticated(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		grant, err := r.auth.Issue(r.Context(), core.Login{Subject: "alice"})
		rig.OK(r, err)
		key := r.key()
		keyless, revoked, loggedOut := r.loggedIn(clienttransport.Config{Grant: &grant}), r.loggedIn(clienttransport.Config{Key: key}), r.loggedIn(clienttransport.Config{})
		rig.OK(r, errors.Join(loggedOut.Logout(r.Context()), r.auth.RevokeKey(r.Context(), "alice", key.ID())))
		r.endSessions()
		for transport, cause := range map[*clienttransport.Transport]error{
			keyless:   clienttransport.ErrLoginRequired,
			loggedOut: clienttransport.ErrLoginRequired,
			revoked:   clienttransport.ErrInvalidCredentials,
			r.transport(clienttransport.Config{KeyStore: clienttransport.KeyInMemory(clienttransport.Key{})}): clienttransport.ErrNoKey,
		} {
			for range 2 { // the second meets the pause
				rig.Is(r, r.fails(transport, "", connect.CodeUnauthenticated), cause)
			}
		}
	})
}

func TestLoginThatIsTooOldIsReportedAndNotRetried(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		var logins atomic.Int32
		transport := r.loggedIn(clienttransport.Config{Login: func(ctx context.Context) (clienttransport.Grant, error) {
			logins.Add(1)
			return r.auth.Issue(ctx, core.Login{Subject: "alice"})
		}})
		r.clock.Advance(2 * time.Minute)
		rig.Is(r, r.fails(transport, "/recent", connect.CodeUnauthenticated), clienttransport.ErrLoginTooOld)
		rig.Equal(r, []int32{r.tries.Load(), logins.Load()}, []int32{1, 1})

		old, _ := transport.Grant()
		grant, err := r.auth.Confirm(r.Context(), "alice", wire.SessionID(old.Token), r.clock.Now())
		rig.OK(r, err)
		rig.OK(r, transport.UseConfirmation(r.Context(), grant))
		r.succeeds(transport, "/recent")
	})
}

func TestLoginThatMayWorkLaterIsUnavailable(t *testing.T) {
	forEachRPC(t, func(r *rpc) {
		limited := r.loggedIn(clienttransport.Config{})
		for range 3 {
			rig.OK(r, limited.Renew(r.Context()))
		}
		r.dropToken()
		rig.Is(r, r.fails(limited, "", connect.CodeUnavailable), clienttransport.ErrRateLimited)

		cutOff := r.transport(clienttransport.Config{Key: r.key(), Base: rig.RoundTripFunc(func(*http.Request) (*http.Response, error) {
			return nil, io.ErrNoProgress
		})})
		rig.Is(r, r.fails(cutOff, "", connect.CodeUnavailable), io.ErrNoProgress)
	})
}
