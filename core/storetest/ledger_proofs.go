package storetest

import (
	"strconv"
	"time"

	"github.com/otjwt/otjwt/core"
)

func (t *ledgerTest) proofs() {
	t.spendProof("owner", "long", 2*ttl, nil)
	t.spendProof("owner", "short", ttl, nil)
	t.spendProof("another", "short", ttl, nil)

	t.at(ttl - time.Millisecond)
	t.spendProof("owner", "short", ttl, core.ErrSpent)
	t.at(ttl)
	t.spendProof("owner", "short", ttl, nil)
	t.at(2*ttl - time.Millisecond)
	t.spendProof("owner", "long", ttl, core.ErrSpent)
	t.spendProof("owner", "short", ttl, core.ErrSpent)
}

// A full set refuses new proofs: making room would let an old one be replayed.
func (t *ledgerTest) proofsAreCapped() {
	t.spendProof("owner", "short", ttl, nil)
	for i := range core.MaxProofs - 1 {
		t.spendProof("owner", strconv.Itoa(i), 2*ttl, nil)
	}
	t.spendProof("owner", "extra", 2*ttl, core.ErrFull)
	t.spendProof("owner", "short", ttl, core.ErrSpent)
	t.spendProof("another", "extra", ttl, nil)

	t.at(ttl)
	t.spendProof("owner", "extra", ttl, nil) // it was not recorded when refused
	t.spendProof("owner", "one-more", ttl, core.ErrFull)
	t.spendProof("owner", "0", ttl, core.ErrSpent)
}

func (t *ledgerTest) oneProofRace() {
	oneWinner(t.T, race(func(int) error { return t.ledger.SpendProof(t.Context(), t.now, "owner", "proof", ttl) }), core.ErrSpent)
}

// One id may name a session, an owner of proofs and a counter at once.
func (t *ledgerTest) namesAreApart() {
	t.admit(ttl, first)
	t.spendProof(first.Session, first.Token, ttl, nil)
	t.add(first.Session, 1, 1, ttl)
	t.spend(first, 0, 0, nil)
	want(t.T, "Drop", t.ledger.Drop(t.Context(), first.Session), nil)
	t.spendProof(first.Session, first.Token, ttl, core.ErrSpent)
	t.add(first.Session, 1, 2, ttl)

	for round, expected := range []error{nil, core.ErrSpent} {
		for _, text := range hostileTexts {
			t.spendProof(text, "proof", ttl, expected)
			t.spendProof("owner", text, ttl, expected)
			t.add(text, 1, round+1, ttl)
		}
	}
}
