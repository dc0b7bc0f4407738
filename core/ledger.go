package core

import (
	"context"
	"time"

	"github.com/otjwt/otjwt/core/internal/spent"
)

// Errors that a [Ledger] returns, alone or wrapped.
var (
	// ErrNotLive says that the token is not in the ledger.
	ErrNotLive = spent.ErrNotLive
	// ErrSpent says that the counter or proof has been used before.
	ErrSpent = spent.ErrSpent
	// ErrFull says that an owner already has MaxProofs proofs on record, or that
	// the ledger has no room for another.
	ErrFull = spent.ErrFull
)

// Bounds that every [Ledger] keeps.
const (
	// MaxEntryBytes is about the most memory that one session may take: 1 MiB.
	MaxEntryBytes = spent.MaxEntryBytes
	// MaxProofs is the most unexpired proofs that one key or session may have: 1,024.
	MaxProofs = spent.MaxProofs
)

// TokenRef names one login token in a [Ledger]. Both ids are base64url.
type TokenRef struct{ Session, Token string }

// Ledger knows which tokens are live and which of their counters are spent.
// All servers of a deployment share one. Package storetest checks an
// implementation.
//
// It is an allow-list and may lose data, but only a session's entry whole: a
// token that is live must have every one of its spent counters. Each method is
// atomic, takes the caller's clock as now, and returns when its context ends.
// Any error but the three named ones becomes a 503.
type Ledger interface {
	// Admit makes a token live for ttl. Admitting a live token again changes
	// nothing. Past MaxEntryBytes, here or in Spend, the
	// session's oldest tokens are dropped, even its only one.
	Admit(ctx context.Context, now time.Time, token TokenRef, ttl time.Duration) error
	// Spend marks a counter of a live token, or fails with ErrNotLive or
	// ErrSpent. It never answers ErrSpent because of its own retry.
	Spend(ctx context.Context, now time.Time, token TokenRef, stream uint64, counter uint32) error
	// Highest returns the highest spent counter of a stream, 0 if there is
	// none, or ErrNotLive.
	Highest(ctx context.Context, now time.Time, token TokenRef, stream uint64) (uint32, error)
	// Strike counts a wrong signature against a live token and drops the token
	// at the limit-th. For any other token it does nothing and stores nothing.
	Strike(ctx context.Context, now time.Time, token TokenRef, limit int) error
	// Drop removes all tokens of a session. An unknown session is no error.
	Drop(ctx context.Context, session string) error
	// SpendProof records a login proof or a token sent to /renew or /logout for
	// ttl, apart from the sessions' entries. It fails with ErrSpent if owner
	// already has that proof (never because of its own retry), else with
	// ErrFull if owner has MaxProofs of them or the ledger is full.
	SpendProof(ctx context.Context, now time.Time, owner, proof string, ttl time.Duration) error
	// Count adds delta to a rate counter and returns its value and the time
	// until it resets. A counter starts at 0, never goes below 0, and resets
	// one window after it started.
	Count(ctx context.Context, now time.Time, name string, delta int, window time.Duration) (count int, reset time.Duration, err error)
	// Sweep frees what has expired, unless the ledger does that by itself.
	Sweep(ctx context.Context, now time.Time) error
}

// MaxBoxBytes is the largest box that a [BoxLedger] is given.
const MaxBoxBytes = spent.MaxBoxBytes

// BoxLedger is a [Ledger] that also keeps small encrypted boxes with a token. A
// server that finds its box there verifies the token without reading the store, and
// a service with Config.VerifierKeys needs it. Without it the store is read.
type BoxLedger interface {
	Ledger
	// Shared reports that all servers of a deployment use this ledger. If not, a
	// logout elsewhere shows only in the store, which is then read in spite of the boxes.
	Shared() bool
	// PutBoxes adds up to 48 boxes to a live token, once, or fails with ErrNotLive.
	// Each name is 6 characters of base64url. The boxes count towards MaxEntryBytes,
	// and go when the token is dropped.
	PutBoxes(ctx context.Context, now time.Time, token TokenRef, boxes map[string][]byte) error
	// Boxes returns a token's boxes in the order of names, with nil for each that it
	// lacks. It need not check that the token is live, and stores nothing.
	Boxes(ctx context.Context, now time.Time, token TokenRef, names []string) ([][]byte, error)
}
