package core_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

// proofCounter counts the proofs that its ledger records.
type proofCounter struct {
	core.Ledger
	recorded atomic.Int64
}

func (l *proofCounter) SpendProof(ctx context.Context, now time.Time, owner, proof string, ttl time.Duration) error {
	err := l.Ledger.SpendProof(ctx, now, owner, proof, ttl)
	if err == nil {
		l.recorded.Add(1)
	}
	return err
}

func skewed(s rig.Signer, skew time.Duration) rig.Signer {
	s.Skew = skew
	return s
}

func (w *world) skewedLogin(key core.Key, skew time.Duration) wire.LoginRequest {
	c := rig.Signer{Now: w.clock.Now, Skew: skew}.Factor(wire.FormEmpty)
	return wire.LoginRequest{KeyID: key.ID(), Proof: wire.LoginProof(wire.KeyBytes(key), origin, key.ID(), c).Encode()}
}

func TestEndedSessionsLeaveABoundedNumberOfProofs(t *testing.T) {
	if rig.RanAlone(t) {
		return
	}
	w := newWorld(t, core.Config{Logger: quiet, Limits: core.Limits{SessionsPerKey: 1}})
	cfg := w.cfg
	cfg.Store, cfg.Ledger = nil, nil // wrappers would only slow this down
	w.open(cfg)
	key := w.serviceKey(core.ServiceKey{Subject: "greedy"})
	before := rig.LiveHeap()
	for range 100 {
		s := skewed(w.session(key, ""), day)
		for i := 0; i < core.MaxProofs && w.renew(&s) == core.CodeClockSkew; i++ {
		}
	}
	rig.OK(t, w.Erase(t.Context(), "greedy"))
	w.clock.Advance(time.Hour)
	w.Sweep()
	t.Logf("%d bytes stay", rig.LiveHeap()-before)
	heapGrewAtMost(t, before, 1280<<10)
	w.clock.Advance(day)
	w.Sweep()
	heapGrewAtMost(t, before, 128<<10)
}

func TestEarlyRenewalNeverWorksWhetherOrNotItWasRecorded(t *testing.T) {
	w := newWorld(t, core.Config{Logger: quiet})
	key := w.serviceKey(core.ServiceKey{Subject: "job"})
	var tokens []string
	early := func(s rig.Signer) core.Code {
		tokens = append(tokens, skewed(s, time.Hour).Sign("POST", "/auth/renew", ""))
		return w.serve("POST", "/auth/renew", "", tokens[len(tokens)-1]).code
	}
	honest, thief := w.session(key, ""), w.session(key, "")
	for range core.MaxProofs {
		rig.Equal(t, early(thief), core.CodeClockSkew)
	}
	rig.Equal(t, early(thief), core.CodeSessionEnded)
	rig.Equal(t, []core.Code{early(honest), w.renew(&honest)}, []core.Code{core.CodeClockSkew, passed})

	// Any release looks for the record under the session's id.
	token, err := wire.ParseToken(strings.TrimPrefix(tokens[len(tokens)-1], "OTJWT "))
	rig.OK(t, err)
	rig.Is(t, w.ledger.SpendProof(t.Context(), w.clock.Now(), w.identity(honest).SessionID, wire.Encode(token.Signature[:16]), time.Hour), core.ErrSpent)

	got := map[core.Code]int{}
	for range 40 {
		got[early(w.session(key, ""))]++
	}
	rig.Equal(t, got, map[core.Code]int{core.CodeClockSkew: 30, core.CodeSessionEnded: 10})
	rig.Equal(t, []core.Code{early(honest), w.renew(&honest)}, []core.Code{core.CodeClockSkew, passed})
	rig.Equal(t, early(w.signer()), core.CodeClockSkew) // another subject

	// Logins have places of their own.
	login := w.skewedLogin(key, time.Hour)
	rig.Equal(t, []core.Code{w.post("/login", login).code, w.login(key, "").code}, []core.Code{core.CodeClockSkew, passed})

	w.clock.Advance(time.Hour)
	rig.Equal(t, w.post("/login", login).code, core.CodeInvalidCredentials)
	for _, token := range tokens {
		rig.Equal(t, w.serve("POST", "/auth/renew", "", token).Status, 401)
	}
}

func TestRevokedKeysLeaveABoundedNumberOfProofs(t *testing.T) {
	ledger := &proofCounter{Ledger: core.NewMemoryLedger(0)}
	w := newWorld(t, core.Config{Logger: quiet, Ledger: ledger})
	for range 100 {
		key := w.serviceKey(core.ServiceKey{Subject: "job"})
		rig.Equal(t, w.post("/login", w.skewedLogin(key, day)).code, core.CodeClockSkew)
		rig.OK(t, w.RevokeKey(t.Context(), "job", key.ID()))
	}
	rig.Equal(t, ledger.recorded.Load(), 40)
	w.session(w.serviceKey(core.ServiceKey{Subject: "job"}), "")
}

func TestOneAddressLeavesABoundedNumberOfEarlyProofs(t *testing.T) {
	ledger := &proofCounter{Ledger: core.NewMemoryLedger(0)}
	w := newWorld(t, core.Config{Logger: quiet, Ledger: ledger})
	for i := range 1101 {
		if i == 1100 {
			w.addr = "198.51.100.1:1"
		}
		key := w.serviceKey(core.ServiceKey{Subject: fmt.Sprint("job", i)})
		rig.Equal(t, w.post("/login", w.skewedLogin(key, day)).code, core.CodeClockSkew)
	}
	rig.Equal(t, ledger.recorded.Load(), 1024+1)
}

func TestFloodOfProofsIsBoundedAndBlocksNoOtherSession(t *testing.T) {
	ledger := &proofCounter{Ledger: core.NewMemoryLedger(0)}
	w := newWorld(t, core.Config{Logger: quiet, Ledger: ledger})
	key := w.serviceKey(core.ServiceKey{Subject: "job"})
	honest := w.session(key, "")
	var stolen rig.Signer
	for range 5 {
		stolen = w.session(key, "")
		for range core.MaxProofs {
			w.postSigned(stolen, "/renew", nil)
		}
	}
	if n := ledger.recorded.Load(); n > 2048+8*6 {
		t.Fatalf("%d proofs are on record", n)
	}
	logged := honest.Sign("POST", "/auth/renew", "")
	rig.Equal(t, w.serve("POST", "/auth/renew", "", logged).code, passed)
	for range 20 { // copies do not use up the session's reserve
		rig.Equal(t, w.serve("POST", "/auth/renew", "", logged).code, core.CodeTokenReplayed)
	}
	rig.Equal(t, []core.Code{w.renew(&honest), w.login(key, "").code, w.renew(&stolen)}, []core.Code{passed, passed, core.CodeRateLimited})
	rig.Equal(t, w.postSigned(stolen, "/logout", nil).Status, 204)
}

func TestFloodEvictsNeitherProofsNorGuesses(t *testing.T) {
	rig.Slow(t)
	if rig.RanAlone(t) {
		return
	}
	ctx, now := t.Context(), new(rig.Clock).Now()
	l := core.NewMemoryLedger(1000)
	rig.OK(t, l.SpendProof(ctx, now, "victim", "proof", time.Minute))
	_, _, err := l.Count(ctx, now, "victim", 10, time.Minute)
	rig.OK(t, err)
	const records = 1 << 18
	flood := func(first, n int, ttl time.Duration) (recorded int) {
		for i := range n {
			name := fmt.Sprintf("%022d", first+i)
			if l.SpendProof(ctx, now, name, "proof", ttl) == nil {
				recorded++
			}
			if _, _, err := l.Count(ctx, now, name, 1, day); err != nil {
				t.Fatal(err)
			}
		}
		return recorded
	}
	before := rig.LiveHeap()
	// Proofs that are dated far ahead leave half the room to the others.
	rig.Equal(t, flood(0, records*5/8, day), records/2)
	recorded := flood(records, records*5/8, 2*time.Minute)
	rig.Equal(t, records*3/8 < recorded && recorded < records/2, true)
	rig.Is(t, l.SpendProof(ctx, now, "victim", "proof", time.Minute), core.ErrSpent)
	count, _, err := l.Count(ctx, now, "victim", 0, time.Minute)
	rig.OK(t, err)
	rig.Equal(t, count, 10)
	heapGrewAtMost(t, before, records*400)
	rig.OK(t, l.Sweep(ctx, now.Add(day)))
	rig.OK(t, l.SpendProof(ctx, now.Add(day), "another", "proof", day))
}
