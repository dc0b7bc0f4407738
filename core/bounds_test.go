package core_test

import (
	"fmt"
	"io"
	"log/slog"
	"math"
	"strings"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func heapGrewAtMost(t *testing.T, before, most int64) {
	t.Helper()
	if grown := rig.LiveHeap() - before; grown > most {
		t.Fatalf("the heap grew by %d bytes; the bound is %d", grown, most)
	}
}

var quiet = slog.New(slog.DiscardHandler)

func TestInventedTokensCostNoLookUpAndNoMemory(t *testing.T) {
	rig.Slow(t)
	if rig.RanAlone(t) {
		return
	}
	w := newWorld(t, core.Config{Logger: quiet, Limits: core.Limits{CachedTokens: 1 << 21}})
	genuine := strings.Split(w.signer().Sign("GET", "/x", ""), ".") // its header has the real kid
	before := rig.LiveHeap()
	got := rig.Parallel(2, func(half int) core.Code {
		for i := half; i < 1_000_000; i += 2 {
			payload := fmt.Appendf(nil, `{"sub":"u","exp":1,"jti":"%021dA","sid":"%021dA%016d"}`, i, i, i)
			if code := w.try(genuine[0] + "." + wire.Encode(payload) + "." + genuine[2]); code != core.CodeSessionEnded {
				return code
			}
		}
		return core.CodeSessionEnded
	})
	rig.Equal(t, got, map[core.Code]int{core.CodeSessionEnded: 2})
	rig.Equal(t, w.store.lookUps.Load(), 0)
	heapGrewAtMost(t, before, 256<<10)
}

func TestWastefulClientStaysInsideItsCap(t *testing.T) {
	rig.Slow(t)
	if rig.RanAlone(t) {
		return
	}
	for name, waste := range map[string]func(c *wire.Factor, i uint32){
		"new streams":   func(c *wire.Factor, i uint32) { c.Stream = uint64(i) },
		"huge counters": func(c *wire.Factor, i uint32) { c.Stream, c.Counter = 1, math.MaxUint32/2+i*50_000 },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, core.Config{Logger: quiet})
			s, bystander := w.signer(), w.signer()
			first := s.Sign("GET", "/x", "")
			rig.Equal(t, w.try(first), passed)
			before, renewals := rig.LiveHeap(), 0
			for i := range uint32(40_000) {
				c := s.Factor(wire.FormEmpty)
				waste(&c, i)
				if code := w.try(s.SignWith(c, "GET", "/x", "")); code != passed {
					rig.Equal(t, []core.Code{code, w.renew(&s)}, []core.Code{core.CodeTokenExpired, passed})
					renewals++
				}
				if i%2000 == 0 {
					heapGrewAtMost(t, before, core.MaxEntryBytes+128<<10)
				}
			}
			rig.Equal(t, renewals > 0, true)
			rig.Equal(t, []core.Code{w.try(first), w.use(bystander)}, []core.Code{core.CodeTokenExpired, passed})
		})
	}
}

func TestHeapShrinksAfterSessionsEnd(t *testing.T) {
	rig.Slow(t)
	if rig.RanAlone(t) {
		return
	}
	const sessions = 200_000
	w := newWorld(t, core.Config{Logger: quiet, Ledger: core.NewMemoryLedger(0), Limits: core.Limits{CachedTokens: 1 << 20}})
	before := rig.LiveHeap()
	rig.Parallel(2, func(half int) bool {
		for i := half; i < sessions; i += 2 {
			id := w.identity(w.issue(core.Login{Subject: fmt.Sprint("u", i)}))
			if i%4 == 0 { // the others end by age
				rig.OK(t, w.EndSession(t.Context(), id.SessionID))
			}
		}
		return true
	})
	rig.Equal(t, rig.LiveHeap()-before > 500*sessions, true)
	w.clock.Advance(31 * day)
	w.Sweep()
	heapGrewAtMost(t, before, 1<<20)
}

func TestRegistrationFloodWaitsInABoundedQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, core.Config{Limits: core.Limits{AttemptsPerMinute: 10_000}})
		e := w.register("demo")
		waiting, release := w.HoldHashWorkers()
		flood, login := make(chan map[core.Code]int), make(chan core.Code)
		go func() {
			flood <- rig.Parallel(1000, func(i int) core.Code {
				return w.post("/register", wire.RegisterRequest{Username: fmt.Sprint("u", i), Password: password}).code
			})
		}()
		synctest.Wait()
		rig.Equal(t, waiting(), 32)
		go func() { login <- w.login(e.Key, password).code }()
		synctest.Wait()
		release()
		rig.Equal(t, <-login, passed)
		rig.Equal(t, <-flood, map[core.Code]int{passed: 32, core.CodeUnavailable: 968})
	})
}

func TestRegistrationFloodCannotFillTheMemoryStore(t *testing.T) {
	if rig.RanAlone(t) {
		return
	}
	const limit = 2 << 20
	w := newWorld(t, core.Config{Logger: quiet, Store: core.NewMemoryStore(limit), Limits: core.Limits{AttemptsPerMinute: 10_000}})
	e := w.register("demo")
	before, got := rig.LiveHeap(), map[core.Code]int{}
	for i := range 100 {
		profile := []byte(`{"a":"` + strings.Repeat("x", 16_000) + `"}`)
		got[w.post("/register", wire.RegisterRequest{Username: fmt.Sprint("u", i), Password: password, Profile: profile}).code]++
	}
	rig.Equal(t, got, map[core.Code]int{passed: 31, core.CodeUnavailable: 69})
	heapGrewAtMost(t, before, limit/2)
	w.session(e.Key, password)
}

func TestSlowBodiesShareABoundedMemory(t *testing.T) {
	if rig.RanAlone(t) {
		return
	}
	synctest.Test(t, func(t *testing.T) {
		const budget, senders = 8 << 20, 200
		w := newWorld(t, core.Config{Logger: quiet, Limits: core.Limits{BodyMemory: budget}})
		s := w.signer()
		body := strings.Repeat("x", 1<<20)
		var crowd []rig.Signer
		for i := range senders {
			crowd = append(crowd, w.issue(core.Login{Subject: fmt.Sprint("sender", i)}))
		}
		before := rig.LiveHeap()
		results := make(chan core.Code, senders)
		for i := range senders {
			stall, cut := io.Pipe()
			req := w.request("POST", "/x", "", crowd[i].Sign("POST", "/x", body))
			req.RemoteAddr = fmt.Sprint("203.0.113.", i)
			req.Body, req.ContentLength = io.MultiReader(strings.NewReader(body[1:]), stall), int64(len(body))
			req.Interrupt = func() { cut.CloseWithError(io.ErrNoProgress) }
			go func() { _, code := w.verify(req); results <- code }()
			synctest.Wait()
		}
		heapGrewAtMost(t, before, budget+1<<20)
		send := func(body string) core.Code {
			_, code := w.verify(w.request("POST", "/x", body, s.Sign("POST", "/x", body)))
			return code
		}
		rig.Equal(t, []core.Code{send("small"), send(body)}, []core.Code{passed, core.CodeUnavailable})

		time.Sleep(30 * time.Second)
		got := map[core.Code]int{}
		for range senders {
			got[<-results]++
		}
		rig.Equal(t, got, map[core.Code]int{core.CodeBodyMismatch: 8, core.CodeUnavailable: senders - 8})
		rig.Equal(t, send(body), passed)
	})
}

func TestStalledStrangersDoNotStarveSignedBodies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, core.Config{Logger: quiet, Limits: core.Limits{BodyMemory: 4 << 20}})
		stall, cut := io.Pipe()
		defer cut.CloseWithError(io.ErrNoProgress)
		var turnedAway atomic.Int32
		for range 1000 {
			req := w.request("POST", "/auth/login", "", "")
			req.Body = io.MultiReader(strings.NewReader(strings.Repeat(" ", 60<<10)), stall)
			go func() {
				if w.Serve(t.Context(), "/auth/login", req).Status == 503 {
					turnedAway.Add(1)
				}
			}()
			synctest.Wait()
		}
		rig.Equal(t, turnedAway.Load() > 300, true)
		body := strings.Repeat("x", 1<<20)
		_, code := w.verify(w.request("POST", "/x", body, w.signer().Sign("POST", "/x", body)))
		rig.Equal(t, code, passed)
	})
}

type endless struct{ read int }

func (e *endless) Read(p []byte) (int, error) {
	e.read += len(p)
	return len(p), nil
}

func TestInputPastALimitIsRefusedAtOnce(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	forged := s
	forged.Key = make([]byte, 32)
	for _, c := range []struct {
		token  string
		length int64
		want   core.Code
		read   int
	}{
		{s.Sign("POST", "/x", "b"), 4<<20 + 1, core.CodeBodyTooLarge, 0},
		{s.Sign("POST", "/x", "b"), -1, core.CodeBodyTooLarge, 4<<20 + 1},
		{s.Sign("POST", "/x", ""), -1, core.CodeBodyMismatch, 1},
		{forged.Sign("POST", "/x", "b"), -1, core.CodeInvalidToken, 0},
	} {
		req, body := w.request("POST", "/x", "", c.token), new(endless)
		req.Body, req.ContentLength = body, c.length
		_, code := w.verify(req)
		rig.Equal(t, fmt.Sprint(code, body.read), fmt.Sprint(c.want, c.read))
	}
	req := w.request("POST", "/x", "", s.Sign("POST", "/x", "b"))
	req.Body = io.MultiReader(strings.NewReader("b"), iotest.ErrReader(io.ErrUnexpectedEOF))
	_, code := w.verify(req)
	rig.Equal(t, code, core.CodeBodyMismatch)

	parts := strings.Split(s.Sign("GET", "/x", ""), ".")
	payload, _ := wire.Decode(parts[1])
	padded := wire.Encode(append(payload, strings.Repeat(" ", 6<<10)...))
	lookUps := w.store.lookUps.Load()
	rig.Equal(t, w.try(parts[0]+"."+padded+"."+parts[2]), core.CodeInvalidToken)
	rig.Equal(t, w.store.lookUps.Load(), lookUps)
}
