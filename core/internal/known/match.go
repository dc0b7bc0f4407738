package known

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"math"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core/internal/body"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// MatchRequest is step 4 in request mode. It returns the origin that was signed for.
func (t *Token) MatchRequest(proof *wire.Proof, target wire.Target) (origin int, err error) {
	// "/a#b" is signed like "/a%23b", but some routers would serve "/a".
	if strings.Contains(target.Path, "#") {
		return 0, refusal.New(protocol.CodeInvalidToken, "the path has an unescaped #")
	}
	if origin, ok := t.signedFor(proof, target); ok {
		return origin, nil
	}
	return 0, refusal.New(protocol.CodeInvalidToken, "the signature does not match: the key, origin, method, path or query differs from what was signed").
		Because(t.explainMismatch(proof, target))
}

func (t *Token) signedFor(proof *wire.Proof, target wire.Target) (origin int, ok bool) {
	for origin := range t.signers {
		if proof.Matches(t.signers[origin].Sign(proof.Factor, target)) {
			return origin, true
		}
	}
	return 0, false
}

const putFirst = ": put otjwt's middleware before it, or leave the target as it was sent"

var (
	errSlashRewritten = errors.New("a proxy or an earlier middleware, such as Echo's RemoveTrailingSlash, has rewritten the path's trailing slash" + putFirst)
	errQueryRewritten = errors.New("a proxy or an earlier middleware, such as a call of RequestURI() on Fiber, has rewritten the query" + putFirst)
	errOriginDiffers  = errors.New("most likely the client calls an origin that is not in Config.Origins (localhost is not 127.0.0.1, " +
		"and a dev server's proxy has a port of its own); else a proxy or an earlier middleware, such as a call of RequestURI() on Fiber, " +
		"has rewritten the method, path or query")
)

// explainMismatch undoes the commonest rewrites, to see if the signature fits
// then. It is for the log, and decides nothing.
func (t *Token) explainMismatch(proof *wire.Proof, target wire.Target) error {
	slash, spaces := target, target
	if trimmed, had := strings.CutSuffix(slash.Path, "/"); had {
		slash.Path = trimmed
	} else {
		slash.Path += "/"
	}
	if _, ok := t.signedFor(proof, slash); ok {
		return errSlashRewritten
	}
	if spaces.Query = strings.ReplaceAll(spaces.Query, "+", "%20"); spaces != target {
		if _, ok := t.signedFor(proof, spaces); ok {
			return errQueryRewritten
		}
	}
	return errOriginDiffers
}

// MatchBody checks a covered body against the tag of its token.
func (t *Token) MatchBody(origin int, factor *wire.Factor, content []byte) error {
	if tag := t.signers[origin].BodyTag(content); hmac.Equal(tag[:], factor.Tag[:]) {
		return nil
	}
	if len(content) == 0 {
		return refusal.New(protocol.CodeBodyMismatch, "the body is empty, unlike the one that was signed; perhaps "+body.Consumed)
	}
	return refusal.New(protocol.CodeBodyMismatch, "the body differs from the one that was signed")
}

// MatchTOTP reports whether proof is of the time step of now, or of one beside it.
func (t *Token) MatchTOTP(origin int, proof *wire.Proof, now time.Time) bool {
	step := now.UnixMilli() / wire.TOTPStepMillis
	_, ok := t.search(origin, proof, step, step-1, step+1)
	return ok
}

// MatchHOTP looks for proof's counter around the highest that has been spent.
func (t *Token) MatchHOTP(origin int, proof *wire.Proof, highest uint32) (counter uint32, ok bool) {
	last := int64(highest)
	found, ok := t.search(origin, proof, last+1, max(last-wire.HOTPWindow, 0), min(last+wire.HOTPWindow, math.MaxUint32))
	return uint32(found), ok
}

// search tries the counters from low to high, those nearest to likely first.
func (t *Token) search(origin int, proof *wire.Proof, likely, low, high int64) (int64, bool) {
	signer := &t.signers[origin]
	for up, down := likely, likely-1; up <= high || down >= low; up, down = up+1, down-1 {
		for _, counter := range [...]int64{up, down} {
			if low <= counter && counter <= high && proof.Matches(signer.SignCounter(uint64(counter))) {
				return counter, true
			}
		}
	}
	return 0, false
}

// HOTPStream gives each origin its own counters, the same on every server.
func HOTPStream(origin string) uint64 {
	sum := sha256.Sum256([]byte(origin))
	return binary.BigEndian.Uint64(sum[:])
}
