package redisledger

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"strconv"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/internal/share"
)

// A subject's entries may lie on different nodes of a Cluster, so no script can
// add them up. Instead an entry reports each step that it grows by, and the steps
// are counted like any rate.
const (
	stepFields  = 32
	shareBytes  = 16 << 20
	shareSteps  = shareBytes / (stepFields * fieldBytes)
	shareWindow = 16 * time.Minute // the default life of a token in the ledger

	chargeTimeout = 30 * time.Second
)

// payer names the subject of a call in 48 bits, which fit a number of Lua's. It
// is 0 if the subject is unknown.
func payer(ctx context.Context) int64 {
	subject := share.Subject(ctx)
	if subject == "" {
		return 0
	}
	sum := sha256.Sum256([]byte(subject))
	return max(int64(binary.BigEndian.Uint64(sum[:])>>16), 1)
}

func (l *Ledger) shareKey(payer string) string { return l.prefix + "share:" + payer }

// growth is part of a request that may add fields to an entry.
type growth struct {
	ledger *Ledger // nil in other requests
	now    time.Time
	boxed  string // the token that gets boxes, if any
}

// startCharge counts the steps that a's reply reports, if any. That is not left to
// the caller: a client could hang up at each step, and never pay.
func (a *attempt) startCharge() {
	var payer, steps int64
	if outcome, ok := a.reply.(int64); ok && a.spend != nil {
		payer, steps = -outcome, 1
	} else {
		payer, steps, _ = readVerdict(a.reply)
	}
	if payer <= 0 {
		return
	}
	a.charged = make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), chargeTimeout)
		defer cancel()
		a.charged <- a.growth.charge(ctx, a.key, payer, steps)
	}()
}

// awaitCharge waits for at most half of the time that the caller has left. Its own
// call has been carried out, and the charge may be stuck at another node.
func (a *attempt) awaitCharge(ctx context.Context) error {
	var enough <-chan time.Time
	if !a.deadline.IsZero() {
		enough = time.After(time.Until(a.deadline) / 2)
	}
	select {
	case err := <-a.charged:
		return err
	case <-enough:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// charge ends the entry if the steps lie past the subject's share, and its client
// renews. New boxes end only the older tokens: one token's can fill a step, so no
// renewal would help if it went too.
func (g growth) charge(ctx context.Context, key string, payer, steps int64) error {
	l := g.ledger
	total, _, err := l.verdict(ctx, request{
		script: countScript, key: l.shareKey(strconv.FormatInt(payer, 36)), charging: true,
		args: []any{steps, g.now.UnixMilli(), g.now.Add(shareWindow).UnixMilli()},
	})
	if l.cluster != nil && isTrouble(err) { // failing the call would not undo its growth
		return nil
	}
	if err != nil || total <= shareSteps {
		return err
	}
	operation := "shed"
	if g.boxed == "" {
		operation = "drop"
	}
	r := l.onEntry(operation, g.now, core.TokenRef{Session: strings.TrimPrefix(key, l.entryKey("")), Token: g.boxed})
	r.charging = true
	_, _, err = l.verdict(ctx, r)
	return err
}
