package adaptertest

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// Fiber without streaming has its own, lower, BodyLimit.
func (u suite) TestLargeUploadThatMeetsAnExpiredTokenIsSentAgain(t *testing.T) {
	body := strings.Repeat("0123456789abcdef", 8<<20/16)
	u.streaming().eachFramework(t, func(t *testing.T, f Framework) {
		s := start(t, f.App, core.Config{})
		frozen := s.clock.Now()
		client := s.transport(s.url, clienttransport.Config{Now: func() time.Time { return frozen }})
		for range 6 {
			rig.Equal(t, s.expect(do(client, s.request(post, "/api/x", body)), passed).seen.Body, digest(body))
			s.clock.Advance(16 * minute)
		}
	})
}

type hidesConnection struct{ http.ResponseWriter }

func (u suite) TestLateBodyIsRefusedWhereItCannotBeCutOff(t *testing.T) {
	const timeout = 20 * time.Millisecond
	u.onNetHTTP().eachFramework(t, func(t *testing.T, f Framework) {
		reading := make(chan struct{})
		s := start(t, OnNetHTTP(func(a *App) http.Handler {
			protected := f.Protect(a.Auth, a)
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				r.Body = io.NopCloser(io.MultiReader(signal(reading), r.Body))
				protected.ServeHTTP(hidesConnection{w}, r)
			})
		}), core.Config{Limits: core.Limits{BodyTimeout: timeout}})
		req := s.request(post, "/x", "", "Authorization", s.signer().Sign(post, "/x", "body"))
		body, sender := io.Pipe()
		req.Body, req.ContentLength = body, -1
		go func() {
			_, _ = io.WriteString(sender, "bo")
			<-reading
			time.Sleep(10 * timeout)
			_, _ = io.WriteString(sender, "dy")
			_ = sender.Close()
		}()
		s.expect(do(s.raw, req), core.CodeBodyMismatch)
	})
}

// signal is an empty reader that tells when it is read.
type signal chan struct{}

func (s signal) Read([]byte) (int, error) {
	close(s)
	return 0, io.EOF
}
