// Package proofs makes a login proof, or a token sent to /renew or /logout, work
// once, and gives each subject a share of the room that this takes.
package proofs

import (
	"context"
	"errors"
	"time"

	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/rate"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/internal/spent"
	"github.com/otjwt/otjwt/core/protocol"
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
	leastProofs      = 2 * spent.MaxProofs

	// earlySessions is how many of a subject's sessions may, in a day, put proofs
	// on record that are dated more than proofMargin too far ahead.
	earlySessions = 32
	// earlyPerNetwork is how many keys and sessions may do so from one address.
	earlyPerNetwork = 1024
)

// ErrEarlyUnrecorded is about a proof that would work when its time comes.
var ErrEarlyUnrecorded = errors.New("too many proofs were dated far ahead of the server's clock to record another")

// Owner is the key or session under which a proof is recorded.
type Owner struct {
	Subject, ID string
	Session     bool
}

// Ledger is the part of core.Ledger that records proofs.
type Ledger interface {
	SpendProof(ctx context.Context, now time.Time, owner, proof string, ttl time.Duration) error
}

// Book records proofs. Its bounds are those of core.Limits.
type Book struct {
	Ledger                         Ledger
	Rates                          *rate.Limiter
	MaxAge, MaxAhead               time.Duration
	SessionsPerKey, KeysPerSubject int
}

// Spend records a proof until no server would accept it, whatever its time. It
// fails with spent.ErrSpent, ErrEarlyUnrecorded, or a refusal that wraps spent.ErrFull.
func (b *Book) Spend(ctx context.Context, now time.Time, owner Owner, proof *wire.Proof) error {
	// Whoever sends a copy from a log could hang up once its owner has been charged.
	ctx = context.WithoutCancel(ctx)
	keep := b.MaxAge + proofMargin
	ahead := proof.Time - now.UnixMilli()
	lead := time.Duration(min(max(ahead, -keep.Milliseconds()), maxProofLead.Milliseconds())) * time.Millisecond
	ttl := lead + keep
	record := func() error {
		return b.Ledger.SpendProof(ctx, now, owner.ID, wire.Encode(proof.Signature[:ids.Bytes]), ttl)
	}
	var err error
	switch {
	case ttl < time.Millisecond:
		// One that is too old for every server needs no record. So old copies from
		// a log cannot fill their owner's set.
	case lead <= b.MaxAhead+proofMargin:
		if err = b.recordTimely(ctx, owner, record); errors.Is(err, spent.ErrFull) {
			return refusal.RateLimited("too many logins or renewals", b.MaxAge).Because(err)
		}
	default:
		if err = b.recordEarly(ctx, owner, record); errors.Is(err, spent.ErrFull) {
			return ErrEarlyUnrecorded
		}
	}
	return err
}

// recordTimely charges a proof that is kept for minutes to its subject.
func (b *Book) recordTimely(ctx context.Context, owner Owner, record func() error) error {
	allowance, err := b.Rates.New("proofs of this subject", owner.Subject, max(proofsPerSession*b.SessionsPerKey, leastProofs), time.Minute).Begin(ctx)
	if refusal.Has(err, protocol.CodeRateLimited) {
		allowance, err = b.Rates.New("proofs of this key or session", owner.ID, spent.ReserveProofs, time.Minute).Begin(ctx)
	}
	if refusal.Has(err, protocol.CodeRateLimited) {
		return spent.ErrFull
	}
	if err != nil {
		return err
	}
	if err = record(); errors.Is(err, spent.ErrSpent) || errors.Is(err, spent.ErrFull) {
		allowance.GiveBack(ctx) // or one proof from a log could use it up
	}
	return err
}

// recordEarly lets only a few keys and sessions of a subject, or of an address,
// have proofs that are kept for up to a day. Each such set outlives its owner,
// and owners can be made without end.
func (b *Book) recordEarly(ctx context.Context, owner Owner, record func() error) error {
	ofSubject := b.Rates.New("keys with early proofs", owner.Subject, 2*b.KeysPerSubject, maxProofLead)
	if owner.Session {
		ofSubject = b.Rates.New("sessions with early proofs", owner.Subject, earlySessions, maxProofLead)
	}
	ofNetwork := b.Rates.New("early proofs from this address", clientaddr.NetworkFrom(ctx), earlyPerNetwork, maxProofLead)
	var networkPlace rate.Attempt
	subjectPlace, err := ofSubject.Begin(ctx)
	if err == nil {
		if networkPlace, err = ofNetwork.Begin(ctx); err != nil {
			subjectPlace.GiveBack(ctx)
		}
	}
	// This counter is above 0 for an owner that has its place already.
	window, delta := maxProofLead, 1
	if refusal.Has(err, protocol.CodeRateLimited) {
		window, delta = time.Minute, 0 // asking must not leave a counter for a day
	} else if err != nil {
		return err
	}
	switch count, err := b.Rates.New("early proofs", owner.ID, 0, window).Add(ctx, delta); {
	case err != nil:
		return err
	case count == 0:
		return spent.ErrFull
	case count > 1 && delta > 0:
		subjectPlace.GiveBack(ctx)
		networkPlace.GiveBack(ctx)
	}
	return record()
}
