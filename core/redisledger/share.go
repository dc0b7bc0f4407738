package redisledger

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"strconv"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/internal/share"
)

// A subject's entries may lie on different nodes of a Cluster, so no script can
// add them up. Instead an entry reports each step that it grows by, and the steps
// are counted like any rate.
const (
	stepFields  = 32 // STEP_FIELDS in entry.lua
	shareBytes  = 16 << 20
	shareSteps  = shareBytes / (stepFields * fieldBytes)
	shareWindow = 16 * time.Minute // the default life of a token in the ledger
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

// exceeds counts steps of growth, and reports whether they lie past the payer's share.
func (l *Ledger) exceeds(ctx context.Context, now time.Time, payer, steps int64) (bool, error) {
	if payer == 0 {
		return false, nil
	}
	total, _, err := l.call(ctx, countScript, l.prefix+"share:"+strconv.FormatInt(payer, 36), steps, now.UnixMilli(), now.Add(shareWindow).UnixMilli())
	return total > shareSteps, err
}

// charge counts a step of growth. Past the subject's share the entry goes, and
// its client renews.
func (l *Ledger) charge(ctx context.Context, now time.Time, payer int64, session string) error {
	if over, err := l.exceeds(ctx, now, payer, 1); err != nil || !over {
		return err
	}
	return l.Drop(ctx, session)
}

// chargeBoxes spares the token that got them, and removes only older ones. One
// token's boxes can fill a step, so no renewal would ever help if it went too.
func (l *Ledger) chargeBoxes(ctx context.Context, now time.Time, payer, steps int64, token core.TokenRef) error {
	if over, err := l.exceeds(ctx, now, payer, steps); err != nil || !over {
		return err
	}
	_, _, err := l.onEntry(ctx, "shed", now, token)
	return err
}
