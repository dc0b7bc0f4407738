package spent

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Once all sets together pass crowdedProofBytes, none grows past ReserveProofs.
	crowdedProofBytes = 128 << 20
	spentProofBytes   = 24
	// Sets with a proof that is kept longer than this may fill only half the table.
	lastingProof = 10 * time.Minute
)

// proofSet is a slice, because a map would keep its size for as long as one
// proof stays.
type proofSet struct {
	expiry  atomic.Int64
	mu      sync.Mutex
	spent   []spentProof
	lasting bool
}

type spentProof struct {
	sum   [16]byte
	until int64
}

func (s *proofSet) Expiry() int64 { return s.expiry.Load() }

// editProofs keeps the count of bytes, and frees room that s does not need.
func (l *Ledger) editProofs(s *proofSet, edit func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := cap(s.spent)
	edit()
	if len(s.spent) < cap(s.spent)/2 || len(s.spent) == 0 {
		s.spent = append([]spentProof(nil), s.spent...)
	}
	l.proofBytes.Add(int64(spentProofBytes * (cap(s.spent) - before)))
}

func (s *proofSet) dropExpired(now int64) {
	s.spent = slices.DeleteFunc(s.spent, func(p spentProof) bool { return p.until <= now })
}

// claimRoom reports whether s, which is locked, may take one more proof.
func (l *Ledger) claimRoom(s *proofSet, ttl time.Duration) bool {
	if n := len(s.spent); n >= MaxProofs || n >= ReserveProofs && l.proofBytes.Load() >= crowdedProofBytes {
		return false
	}
	if ttl > lastingProof && !s.lasting {
		if l.lastingRoom.Add(-1) < 0 {
			l.lastingRoom.Add(1)
			return false
		}
		s.lasting = true
	}
	return true
}

// closeProofs is called when a set leaves its table.
func (l *Ledger) closeProofs(s *proofSet) {
	l.editProofs(s, func() {
		if s.lasting {
			l.lastingRoom.Add(1)
		}
		s.spent, s.lasting = nil, false
	})
}

// SpendProof refuses what it has no room for: a set that made room could be replayed.
func (l *Ledger) SpendProof(_ context.Context, now time.Time, owner, proof string, ttl time.Duration) error {
	hash := sha256.Sum256([]byte(proof))
	next := spentProof{sum: [16]byte(hash[:]), until: now.Add(ttl).UnixMilli()}
	err := ErrFull
	l.proofs.UpdateIfRoom(strings.Clone(owner), now.UnixMilli(), func(s *proofSet, live bool) *proofSet {
		if !live {
			s = new(proofSet)
		}
		l.editProofs(s, func() {
			s.dropExpired(now.UnixMilli())
			if slices.ContainsFunc(s.spent, func(p spentProof) bool { return p.sum == next.sum }) {
				err = ErrSpent
			} else if l.claimRoom(s, ttl) {
				s.spent, err = append(s.spent, next), nil
				s.expiry.Store(max(s.expiry.Load(), next.until))
			}
		})
		return s
	})
	if errors.Is(err, ErrFull) { // a set that stayed empty must not take a place
		l.proofs.DeleteExpired(owner, now.UnixMilli())
	}
	return err
}
