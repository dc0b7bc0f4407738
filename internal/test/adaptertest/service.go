package adaptertest

import (
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func (u suite) TestMiddlewareOfAServiceThatOnlyVerifies(t *testing.T) {
	const origin = "https://reports.example.com"
	secrets, ledger := core.NewSecrets(core.GenerateSecret()), core.NewMemoryLedger(16)
	keys, err := secrets.VerifierKeys(origin)
	rig.OK(t, err)
	u.eachSite(t, core.Config{Origins: []string{origin}, VerifierKeys: core.NewVerifierKeys(keys), Ledger: ledger}, func(s *site) {
		issuer := otjwttest.NewAuth(s, core.Config{Secrets: secrets, ServiceOrigins: []string{origin}, Ledger: ledger, Now: s.clock.Now})
		want := seen{Subject: "u1", FromContext: "u1", Body: digest("body"), Scopes: []string{"admin"}, Claims: Claims{Tenant: "acme"}}
		grant, err := issuer.Issue(s.Context(), core.Login{Subject: "u1", Scopes: want.Scopes, Claims: want.Claims})
		rig.OK(s, err)
		signer := rig.NewSigner(grant, origin, s.clock.Now)
		token := signer.Sign(post, "/scoped/x", "body")
		rig.Equal(s, s.expect(s.send(post, "/scoped/x", "body", token), passed).seen, want)
		s.expect(s.send(post, "/scoped/x", "body", token), core.CodeTokenReplayed)
		s.expect(s.signed(signer, get, "/admin/x", ""), core.CodeInsufficientScope)
		s.expect(s.send(get, "/api/x", "", ""), core.CodeMissingToken)
		rig.Equal(s, s.signed(signer, post, "/auth/renew", "").StatusCode, 404)
	})
}
