package clienttransport_test

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestRetryWhoseGetBodyOutlastsItsLoginIsNotSent(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		client := w.transport(Config{Grant: w.grant("alice"), CoveredBodyBytes: 1, Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
			if req.URL.Path == "/auth/logout" {
				return nil, io.ErrClosedPipe // so the session stays open on the server
			}
			return w.RoundTrip(req)
		})})
		w.before("/upload", sleep(time.Hour)) // the first try is refused
		req, err := http.NewRequest("POST", homeURL+"/upload", strings.NewReader("order"))
		rig.OK(t, err)
		again := newSpyBody("order")
		req.GetBody = func() (io.ReadCloser, error) {
			rig.Is(t, client.Logout(t.Context()), io.ErrClosedPipe)
			return again, nil
		}
		rig.Is(t, sendVia(client)(req), ErrLoginRequired)
		rig.Equal(t, []int{w.count("/upload"), int(again.closed.Load())}, []int{1, 1})
	})
}

// rewinding is a body whose GetBody, like connect-go's, returns the same reader.
func rewinding(t *testing.T, reader io.ReadSeeker, length int64) *http.Request {
	req, err := http.NewRequest("POST", homeURL+"/x", io.NopCloser(reader))
	rig.OK(t, err)
	req.ContentLength, req.GetBody = length, func() (io.ReadCloser, error) {
		_, err := reader.Seek(0, io.SeekStart)
		return io.NopCloser(reader), err
	}
	return req
}

// Over HTTP/1 net/http goes on sending a body after the answer has come.
func TestRefusedUploadTakesNothingFromTheNextTry(t *testing.T) {
	text := strings.Repeat("0123456", 2000)
	for _, length := range []int64{int64(len(text)), -1} {
		inWorld(t, core.Config{}, func(t *testing.T, w *world) {
			w.echoWith(core.Policy{})
			var refused []io.ReadCloser
			client := w.transport(Config{Grant: w.grant("alice"), CoveredBodyBytes: 1, Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
				if len(refused) < 2 {
					refused = append(refused, req.Body)
					return refusalWith(core.CodeClockSkew), nil
				}
				for _, body := range refused {
					_, _ = io.CopyN(io.Discard, body, 5000)
					rig.OK(t, body.Close())
				}
				return w.RoundTrip(req)
			})})
			echoed, err := do(client, rewinding(t, strings.NewReader(text), length))
			rig.OK(t, err)
			rig.Equal(t, []any{len(echoed), echoed == text}, []any{len(text), true})
		})
	}
}

// slowSeeker's first Read takes a while, and may overlap later calls.
type slowSeeker struct {
	firstRead time.Duration
	begun     atomic.Bool

	mu   sync.Mutex
	text *strings.Reader
}

func (s *slowSeeker) Read(p []byte) (int, error) {
	if !s.begun.Swap(true) {
		time.Sleep(s.firstRead)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Read(p)
}

func (s *slowSeeker) Seek(offset int64, whence int) (int64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Seek(offset, whence)
}

func TestNextTryWaitsBrieflyForTheRefusedOnesRead(t *testing.T) {
	for _, readTime := range []time.Duration{time.Millisecond, time.Hour} {
		inWorld(t, core.Config{}, func(t *testing.T, w *world) {
			w.echoWith(core.Policy{})
			var refusedRead <-chan error
			client := w.transport(Config{Grant: w.grant("alice"), CoveredBodyBytes: 1, Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
				if refusedRead == nil {
					refusedRead = inBackground(func() error { _, _ = req.Body.Read(make([]byte, 2)); return req.Body.Close() })
					return refusalWith(core.CodeClockSkew), nil
				}
				time.Sleep(time.Second)
				return w.RoundTrip(req)
			})})
			began := time.Now()
			echoed, err := do(client, rewinding(t, &slowSeeker{firstRead: readTime, text: strings.NewReader("order")}, 5))
			took := time.Since(began)
			rig.OK(t, errors.Join(err, <-refusedRead))
			rig.Equal(t, []any{echoed, took < 2*time.Second}, []any{"order", true})
		})
	}
}
