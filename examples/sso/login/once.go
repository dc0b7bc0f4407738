package login

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/otjwt/otjwt/core"
)

const (
	ledgerTimeout = 3 * time.Second
	// spentGrace outlasts the difference between servers' clocks, and the time
	// between checking a credential's expiry and spending it.
	spentGrace = 5 * time.Minute
)

// spend uses up a verified credential, atomically and for all servers.
//
// id must come from inside what the provider signed. The credential's text
// will not do: base64, ECDSA and XML each allow a second spelling that still
// verifies.
//
// The ledger caps its records per subject, so nobody can fill it for others.
// If it is lost, an unexpired credential can be spent once more.
func (s *Server) spend(ctx context.Context, subject, id string, expires time.Time) error {
	if id == "" {
		return refuse(errors.New("the credential has no id to spend"))
	}
	ctx, cancel := context.WithTimeout(ctx, ledgerTimeout)
	defer cancel()
	now := s.cfg.Now()
	err := s.cfg.Ledger.SpendProof(ctx, now, opaqueName(subject), opaqueName(id), expires.Add(spentGrace).Sub(now))
	switch {
	case errors.Is(err, core.ErrSpent):
		return refuse(errors.New("the credential has been used before"))
	case errors.Is(err, core.ErrFull):
		return tooMany(errors.New("the subject has too many unexpired credentials on record"))
	case err != nil:
		return fmt.Errorf("recording the credential: %w", err)
	}
	return nil
}

// opaqueName has a fixed size, shows no user's name, and cannot be taken for
// one of otjwt's own ids.
func opaqueName(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "sso-" + base64.RawURLEncoding.EncodeToString(sum[:])
}
