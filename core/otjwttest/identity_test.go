package otjwttest_test

import (
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestIdentityHasScopesAndClaims(t *testing.T) {
	type claims struct{ Tenant string }
	for _, mode := range []core.Mode{core.ModeRequest, core.ModeTOTP, core.ModeHOTP} {
		auth := otjwttest.NewAuth(t, core.Config{Mode: mode, FreshLogin: true})
		id := otjwttest.Identity(t, auth, core.Login{Subject: "u1", Scopes: []string{"admin"}, Claims: claims{"acme"}})
		got, err := core.Claims[claims](id)
		rig.OK(t, err)
		rig.Equal(t, []any{id.Subject, id.HasScope("admin"), got.Tenant, id.LoginTime().IsZero()}, []any{"u1", true, "acme", false})
	}
}
