package core

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"math"

	"github.com/otjwt/otjwt/internal/wire"
)

// matchCounter is step 4 in totp and hotp mode, where the moving factor does
// not travel and has to be searched for.
func (c *call) matchCounter(ctx context.Context, mode Mode) error {
	for c.origin = range c.known.signers {
		if mode == ModeTOTP {
			step := c.now.UnixMilli() / wire.TOTPStepMillis
			if _, ok := c.search(step, step-1, step+1); ok {
				return nil
			}
			continue
		}
		stream := hotpStream(c.cfg.Origins[c.origin])
		highest, err := c.ledger.Highest(ctx, c.now, c.known.ref, stream)
		if err != nil && !errors.Is(err, ErrNotLive) {
			return err
		}
		last := int64(highest)
		if counter, ok := c.search(last+1, max(last-wire.HOTPWindow, 0), min(last+wire.HOTPWindow, math.MaxUint32)); ok {
			c.token.Stream, c.token.Counter = stream, uint32(counter)
			return nil
		}
	}
	// Eight digits can be guessed, so a guess that cannot be counted gets no answer.
	if err := c.ledger.Strike(context.WithoutCancel(ctx), c.now, c.known.ref, c.cfg.Limits.WrongSignatures); err != nil {
		return err
	}
	return refuse(CodeInvalidToken, "the signature does not match: the key or origin differs, or the clock or counter is out of step")
}

// search tries the counters from low to high, those nearest to likely first.
func (c *call) search(likely, low, high int64) (int64, bool) {
	signer := &c.known.signers[c.origin]
	for up, down := likely, likely-1; up <= high || down >= low; up, down = up+1, down-1 {
		for _, counter := range [...]int64{up, down} {
			if low <= counter && counter <= high && c.token.Matches(signer.SignCounter(uint64(counter))) {
				return counter, true
			}
		}
	}
	return 0, false
}

// hotpStream gives each origin its own counters, the same on every server.
func hotpStream(origin string) uint64 {
	sum := sha256.Sum256([]byte(origin))
	return binary.BigEndian.Uint64(sum[:])
}
