package box_test

import (
	"crypto/fips140"
	"net/http"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

type sharedLedger struct{ core.BoxLedger }

func (sharedLedger) Shared() bool { return true }

// The tests of package core cannot start in this mode, since go-redis uses SHA-1.
func TestAuthGoesWithoutBoxesWhereTheirCipherIsForbidden(t *testing.T) {
	t.Setenv("GODEBUG", "fips140=only") // it counts only when a process starts
	if rig.RanAlone(t) {
		return
	}
	rig.Equal(t, fips140.Enforced(), true)
	const origin, service = "https://api.example.com", "https://reports.example.com"
	ctx, secrets := t.Context(), core.NewSecrets(core.GenerateSecret())
	for _, ledger := range []core.Ledger{nil, sharedLedger{core.NewMemoryLedger(16).(core.BoxLedger)}} {
		auth, err := core.New(core.Config{Secrets: secrets, Origins: []string{origin}, Ledger: ledger})
		rig.OK(t, err)
		t.Cleanup(auth.Close)
		grant, err := auth.Issue(ctx, core.Login{Subject: "u1"})
		rig.OK(t, err)
		header := http.Header{"Authorization": {rig.NewSigner(grant, origin, time.Now).Sign("GET", "/x", "")}}
		id, err := auth.Verify(ctx, &core.Request{Method: "GET", Target: "/x", Header: header}, core.Policy{})
		rig.OK(t, err)
		rig.Equal(t, id.Subject, "u1")
	}

	keys, err := secrets.VerifierKeys(service)
	rig.OK(t, err)
	for _, cfg := range []core.Config{
		{Secrets: secrets, Origins: []string{origin}, ServiceOrigins: []string{service}},
		{VerifierKeys: core.NewVerifierKeys(keys), Origins: []string{service}},
	} {
		cfg.Ledger = core.NewMemoryLedger(16)
		_, err := core.New(cfg)
		rig.Contains(t, err, "GODEBUG=fips140=only")
	}
}
