package clienttransport_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp"
)

// asRPCStream makes req look like a stream of connect-go's.
func asRPCStream(req *http.Request, body io.ReadCloser) *http.Request {
	req.Method, req.Body, req.ContentLength = "POST", body, -1
	req.Header.Set("Content-Type", "application/grpc+proto")
	return req
}

func newRPCStream(body io.ReadCloser) *http.Request { return asRPCStream(newGet(homeURL+"/x"), body) }

// echoWith makes the world's routes answer with the body, and counts their runs.
func (w *world) echoWith(policy core.Policy) (runs *int) {
	runs, endpoints := new(0), w.handler
	echo := nethttp.MiddlewareWith(w.auth, nethttp.Options{Policy: policy})(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		*runs++
		_, _ = io.Copy(rw, r.Body)
	}))
	mux := http.NewServeMux()
	mux.Handle("/auth/", endpoints)
	mux.Handle("/", echo)
	w.handler = mux
	return runs
}

func refusalWith(code Code) *http.Response {
	return &http.Response{StatusCode: 401, Header: http.Header{"Www-Authenticate": {`OTJWT error="` + string(code) + `"`}}}
}

func TestOnlyRPCStreamsGoUncoveredAtOnce(t *testing.T) {
	contentType := func(name string) func(*http.Request) {
		return func(req *http.Request) { req.Header.Set("Content-Type", name) }
	}
	for name, c := range map[string]struct {
		change func(*http.Request)
		tries  int // an uncovered first try is refused
	}{
		"gRPC":             {contentType("application/grpc"), 2},
		"gRPC-Web":         {contentType("application/grpc-web+proto"), 2},
		"Connect's stream": {contentType("application/connect+json"), 2},
		"Connect's unary":  {contentType("application/proto"), 1},
		"a known length":   {func(req *http.Request) { req.ContentLength = 5 }, 1},
		"no length given":  {func(req *http.Request) { req.ContentLength = 0 }, 1},
		"from a proxy":     {func(req *http.Request) { req.RemoteAddr = "127.0.0.1:1" }, 1},
		"with GetBody":     {func(req *http.Request) { req.GetBody = func() (io.ReadCloser, error) { return nil, io.EOF } }, 1},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, core.Config{}, func(t *testing.T, w *world) {
				runs, body := w.echoWith(core.Policy{RequireCoveredBody: true}), newSpyBody("order")
				req := newRPCStream(body)
				c.change(req)
				echoed, err := do(w.transport(Config{Grant: w.grant("alice")}), req)
				rig.OK(t, err)
				rig.Equal(t, echoed, "order")
				rig.Equal(t, []int{w.count("/x"), *runs, int(body.closed.Load())}, []int{c.tries, 1, 1})
			})
		})
	}
}

func TestRPCStreamIsSentAgainOnlyIfAllOfItWasKept(t *testing.T) {
	for _, size := range []int{0, 1, 2<<20 - 1, 2<<20 + 1} {
		inWorld(t, core.Config{}, func(t *testing.T, w *world) {
			runs, client := w.echoWith(core.Policy{}), w.transport(Config{Login: w.loginAs(new("alice"))})
			rig.OK(t, errors.Join(client.Login(t.Context()), w.auth.EndSessions(t.Context(), "alice")))
			text := strings.Repeat("0123456", size/7+1)[:size]
			body := newSpyBody(text)
			echoed, err := do(client, newRPCStream(body)) // the world reads all before it answers
			if size > 2<<20 {
				rig.Is(t, err, &Error{Code: core.CodeSessionEnded})
				rig.Equal(t, []int{w.count("/x"), *runs, int(body.closed.Load())}, []int{1, 0, 1})
				body = newSpyBody(text)
				echoed, err = do(client, newRPCStream(body))
			}
			rig.OK(t, err)
			rig.Equal(t, echoed == text, true)
			rig.Equal(t, []int{w.count("/x"), *runs, int(body.closed.Load())}, []int{2, 1, 1})
		})
	}
}

func TestWhichRefusalsOfAnOpenRPCStreamAreRetried(t *testing.T) {
	for code, want := range map[Code]int{
		core.CodeTokenExpired: 4, core.CodeSessionEnded: 4, core.CodeClockSkew: 4,
		core.CodeTokenReplayed: 1, core.CodeInvalidToken: 1, core.CodeBodyMismatch: 1,
	} {
		inWorld(t, core.Config{}, func(t *testing.T, w *world) {
			tries := 0
			client := w.transport(Config{Login: w.loginAs(new("alice")), Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
				if req.URL.Path != "/x" {
					return w.RoundTrip(req)
				}
				tries++
				return refusalWith(code), req.Body.Close()
			})})
			reader, writer := io.Pipe()
			req := newRPCStream(reader)
			req.Header.Set("Idempotency-Key", "1")
			rig.Is(t, sendVia(client)(req), &Error{Code: code})
			rig.Equal(t, tries, want)
			_, err := writer.Write([]byte("late"))
			rig.Is(t, err, io.ErrClosedPipe)
		})
	}
}

// A base transport may go on reading, and close the body, after it has returned.
func TestRefusedTryTakesNothingFromTheNext(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		w.echoWith(core.Policy{})
		var refused io.ReadCloser
		var refusedRead <-chan error
		reader, writer := io.Pipe()
		client := w.transport(Config{Grant: w.grant("alice"), Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
			switch {
			case req.URL.Path != "/x":
			case refused == nil:
				refused = req.Body
				refusedRead = inBackground(func() error { _, err := io.ReadAll(refused); return err })
				_, _ = io.WriteString(writer, "before, ")
				synctest.Wait()
				return refusalWith(core.CodeTokenExpired), nil
			default:
				rig.Is(t, <-refusedRead, http.ErrBodyReadAfterClose)
				rig.OK(t, refused.Close())
				go func() { _, _ = io.WriteString(writer, "after"); _ = writer.Close() }()
			}
			return w.RoundTrip(req)
		})})
		echoed, err := do(client, newRPCStream(reader))
		rig.OK(t, err)
		rig.Equal(t, echoed, "before, after")
	})
}

func TestBrokenRPCStreamFailsItsRequest(t *testing.T) {
	for want, read := range map[string]readerFunc{
		"no data or error": func([]byte) (int, error) { return 0, io.ErrNoProgress },
		"Read panicked":    func([]byte) (int, error) { panic("broken") },
	} {
		inWorld(t, core.Config{}, func(t *testing.T, w *world) {
			body := &spyBody{Reader: io.MultiReader(strings.NewReader("half"), read)}
			rig.Contains(t, sendVia(w.transport(Config{Grant: w.grant("alice")}))(newRPCStream(body)), want)
			rig.Equal(t, []int{w.count("/x"), int(body.closed.Load())}, []int{0, 1})
		})
	}
}

func TestWhichErrorsAreLoginRefusals(t *testing.T) {
	wrapper := errors.New("unauthenticated")
	for cause, want := range map[error]bool{
		ErrLoginRequired: true, ErrNoKey: true, ErrInvalidCredentials: true, &Error{Status: 401}: true, &Error{Status: 403}: true,
		&Error{Status: 429}: false, &Error{Status: 503}: false, &Error{Status: 404}: false, io.ErrNoProgress: false,
	} {
		inWorld(t, core.Config{}, func(t *testing.T, w *world) {
			cfg := Config{Login: func(context.Context) (Grant, error) { return Grant{}, cause }}
			cfg.WrapLoginRefusal = func(err error) error { return fmt.Errorf("%w: %w", wrapper, err) }
			err := w.get(w.transport(cfg))
			rig.Is(t, err, cause)
			rig.Equal(t, errors.Is(err, wrapper), want)

			cfg.WrapLoginRefusal = func(error) error { return nil }
			rig.Is(t, w.get(w.transport(cfg)), cause)
		})
	}
}

func TestOnlyAnRPCsLoginTooOldBecomesAnError(t *testing.T) {
	wrap := func(err error) error { return fmt.Errorf("unauthenticated: %w", err) }
	for name, c := range map[string]struct {
		origin, contentType string
		wrap                func(error) error
		isError             bool
	}{
		"an RPC":            {homeURL, "application/grpc", wrap, true},
		"another request":   {homeURL, "application/json", wrap, false},
		"a foreign origin":  {furtherURL, "application/grpc", wrap, false},
		"no wrapper":        {homeURL, "application/grpc", nil, false},
		"the wrapper's nil": {homeURL, "application/grpc", func(error) error { return nil }, false},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, core.Config{}, func(t *testing.T, w *world) {
				answer := newSpyBody("")
				client := w.transport(Config{Grant: w.grant("alice"), WrapLoginRefusal: c.wrap, Base: rig.RoundTripFunc(func(*http.Request) (*http.Response, error) {
					resp := refusalWith(core.CodeLoginTooOld)
					resp.Body = answer
					return resp, nil
				})})
				req := newGet(c.origin + "/x")
				req.Header.Set("Content-Type", c.contentType)
				err := sendVia(client)(req)
				rig.Is(t, err, ErrLoginTooOld)
				_, isError := errors.AsType[*url.Error](err)
				rig.Equal(t, []any{isError, int(answer.closed.Load())}, []any{c.isError, 1})
			})
		})
	}
}
