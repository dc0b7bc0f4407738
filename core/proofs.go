package core

import (
	"context"
	"errors"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

const (
	// proofMargin covers the difference between the clocks of two servers.
	proofMargin = time.Minute
	// maxProofLead bounds how long a future-dated proof is remembered.
	maxProofLead = 24 * time.Hour

	// A subject may put so many proofs on record in a minute. Past that each of
	// its keys and sessions has a reserve, which a thief of another cannot use up.
	proofsPerSession = 32 // times Limits.SessionsPerKey
	leastProofs      = 2 * MaxProofs
	reserveProofs    = 8

	// earlySessions is how many of a subject's sessions may, in a day, put proofs
	// on record that are dated more than proofMargin too far ahead.
	earlySessions = 32
	// earlyPerNetwork is how many keys and sessions may do so from one address.
	earlyPerNetwork = 1024
)

// errEarlyUnrecorded is about a proof that would work when its time comes.
var errEarlyUnrecorded = errors.New("too many proofs were dated far ahead of the server's clock to record another")

// proofOwner is the key or session under which a proof is recorded.
type proofOwner struct {
	subject, id string
	session     bool
}

// spendProof stands in for steps 6 to 9 where there is no live token. It
// returns ErrSpent for the caller to put into words.
func (c *call) spendProof(ctx context.Context, owner proofOwner, proof wire.Proof) error {
	limits := &c.cfg.Limits
	keep := limits.MaxAge + proofMargin
	ahead := proof.Time - c.now.UnixMilli()
	lead := time.Duration(min(max(ahead, -keep.Milliseconds()), maxProofLead.Milliseconds())) * time.Millisecond
	ttl := lead + keep
	record := func() error {
		return c.ledger.SpendProof(ctx, c.now, owner.id, wire.Encode(proof.Signature[:idBytes]), ttl)
	}
	var err error
	switch {
	case ttl < time.Millisecond:
		// One that is too old for every server needs no record. So old copies from
		// a log cannot fill their owner's set.
	case lead <= limits.MaxAhead+proofMargin:
		if err = c.recordTimely(ctx, owner, record); errors.Is(err, ErrFull) {
			return rateLimited("too many logins or renewals", limits.MaxAge).because(err)
		}
	default:
		if err = c.recordEarly(ctx, owner, record); errors.Is(err, ErrFull) {
			return c.refuseUnrecorded(ctx, owner, ahead)
		}
	}
	if err != nil {
		return err
	}
	return c.checkTime(proof.Factor, limits.MaxAge)
}

// recordTimely charges a proof that is kept for minutes to its subject.
func (a *Auth) recordTimely(ctx context.Context, owner proofOwner, record func() error) error {
	allowance := a.newRate("proofs of this subject", owner.subject, max(proofsPerSession*a.cfg.Limits.SessionsPerKey, leastProofs), time.Minute)
	err := allowance.take(ctx)
	if isRateLimited(err) {
		allowance = a.newRate("proofs of this key or session", owner.id, reserveProofs, time.Minute)
		err = allowance.take(ctx)
	}
	if isRateLimited(err) {
		return ErrFull
	}
	if err != nil {
		return err
	}
	if err = record(); errors.Is(err, ErrSpent) || errors.Is(err, ErrFull) {
		allowance.giveBack(ctx) // or one proof from a log could use it up
	}
	return err
}

// recordEarly lets only a few keys and sessions of a subject, or of an address,
// have proofs that are kept for up to a day. Each such set outlives its owner,
// and owners can be made without end.
func (a *Auth) recordEarly(ctx context.Context, owner proofOwner, record func() error) error {
	ofSubject := a.newRate("keys with early proofs", owner.subject, 2*a.cfg.Limits.KeysPerSubject, maxProofLead)
	if owner.session {
		ofSubject = a.newRate("sessions with early proofs", owner.subject, earlySessions, maxProofLead)
	}
	ofNetwork := a.newRate("early proofs from this address", network(addrFrom(ctx)), earlyPerNetwork, maxProofLead)
	err := ofSubject.take(ctx)
	if err == nil {
		if err = ofNetwork.take(ctx); err != nil {
			ofSubject.giveBack(ctx)
		}
	}
	// This counter is above 0 for an owner that has its place already.
	placed, delta := a.newRate("early proofs", owner.id, 0, maxProofLead), 1
	if isRateLimited(err) {
		placed.window, delta = time.Minute, 0 // asking must not leave a counter for a day
	} else if err != nil {
		return err
	}
	switch count, err := placed.add(ctx, delta); {
	case err != nil:
		return err
	case count == 0:
		return ErrFull
	case count > 1 && delta > 0:
		ofSubject.giveBack(ctx)
		ofNetwork.giveBack(ctx)
	}
	return record()
}

// refuseUnrecorded answers an early proof for which there is no room. A session
// ends, so that the proof never works. A key cannot be ended for that; its
// client gets the answer that corrects its clock.
func (a *Auth) refuseUnrecorded(ctx context.Context, owner proofOwner, aheadMillis int64) error {
	if !owner.session {
		return clockSkew(-aheadMillis).because(errEarlyUnrecorded)
	}
	if err := a.EndSession(ctx, owner.id); err != nil {
		return err
	}
	return sessionEnded().because(errEarlyUnrecorded)
}
