package core_test

import (
	"fmt"
	"io"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// stall makes req's body stop one byte short, until the test ends.
func stall(t *testing.T, req *core.Request, body string) *core.Request {
	rest, cut := io.Pipe()
	t.Cleanup(func() { cut.CloseWithError(io.ErrNoProgress) })
	req.Body, req.ContentLength = io.MultiReader(strings.NewReader(body[1:]), rest), int64(len(body))
	return req
}

func TestStalledUploadsLeaveMemoryForOthers(t *testing.T) {
	body := strings.Repeat("x", 1<<20)
	for name, c := range map[string]struct {
		subjects      int
		victimAddress string
	}{"one subject": {1, "192.0.2.1"}, "one address": {20, "192.0.2.2"}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, core.Config{Logger: quiet, Limits: core.Limits{BodyMemory: 8 << 20}})
				for i := range 20 {
					hog := w.issue(core.Login{Subject: fmt.Sprint("hog", i%c.subjects)})
					go w.verify(stall(t, w.request("POST", "/x", "", hog.Sign("POST", "/x", body)), body))
					synctest.Wait()
				}
				w.addr = c.victimAddress
				_, code := w.verify(w.request("POST", "/x", body, w.signer().Sign("POST", "/x", body)))
				rig.Equal(t, code, passed)
			})
		})
	}
}

func TestStalledStrangerLeavesMemoryForOtherAddresses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, core.Config{Logger: quiet})
		body := strings.Repeat(" ", 60<<10)
		for range 1000 {
			go w.Serve(t.Context(), "/auth/login", stall(t, w.request("POST", "/auth/login", "", ""), body))
			synctest.Wait()
		}
		rig.Equal(t, w.serve("POST", "/auth/login", body, "").code, core.CodeUnavailable)
		w.addr = "192.0.2.2"
		rig.Equal(t, w.serve("POST", "/auth/login", body, "").code, core.CodeInvalidRequest)
	})
}

func TestBodyThatIsHeldBack(t *testing.T) {
	for _, c := range []struct {
		delay time.Duration
		erase bool
		want  core.Code
	}{{29 * time.Second, false, passed}, {31 * time.Second, false, core.CodeBodyMismatch}, {2 * time.Second, true, core.CodeSessionEnded}} {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(t, core.Config{})
			req := w.request("POST", "/x", "", w.signer().Sign("POST", "/x", "body"))
			body, sender := io.Pipe()
			req.Body = body // and no Interrupt
			go func() {
				time.Sleep(c.delay)
				if c.erase {
					_ = w.Erase(t.Context(), "u1")
				}
				_, _ = io.WriteString(sender, "body")
				_ = sender.Close()
			}()
			_, code := w.verify(req)
			rig.Equal(t, code, c.want)
		})
	}
}

func TestLargestBodyLimitDoesNotOverflow(t *testing.T) {
	w := newWorld(t, core.Config{Limits: core.Limits{BodyBytes: math.MaxInt}})
	s := w.signer()
	for promised, want := range map[int64]core.Code{0: passed, 4: passed, math.MaxInt64: core.CodeBodyTooLarge} {
		req := w.request("POST", "/x", "body", s.Sign("POST", "/x", "body"))
		req.ContentLength = promised
		_, code := w.verify(req)
		rig.Equal(t, code, want)
	}
}
