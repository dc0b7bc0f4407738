package passwordtest

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	zxcvbn "github.com/ccojocar/zxcvbn-go"
	"github.com/ccojocar/zxcvbn-go/frequency"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp"
)

func withRecipe() (cfg core.Config) {
	cfg.CheckPassword = func(_ context.Context, username, password string) error {
		start := password[:min(len(password), 64)] // longer input is slow to rate
		if zxcvbn.PasswordStrength(start, []string{username, "acme"}).Score < 3 {
			return core.RefusePassword("That password is easy to guess. Try several unrelated words.")
		}
		return nil
	}
	return cfg
}

func TestRecipeRefusesCommonPasswords(t *testing.T) {
	cfg := withRecipe()
	cfg.Accounts, cfg.Limits.PasswordKiB, cfg.Limits.Timeout = true, 8, time.Minute
	server, _ := otjwttest.NewServer(t, cfg, func(auth *core.Auth) http.Handler {
		mux := http.NewServeMux()
		nethttp.Mount(mux, auth)
		return mux
	})
	register := func(username, password string) error {
		client, err := clienttransport.New(clienttransport.Config{BaseURL: server.URL, KeyStore: clienttransport.KeyInMemory(clienttransport.Key{}), Password: password})
		rig.OK(t, err)
		_, err = client.Register(t.Context(), clienttransport.Registration{Username: username})
		return err
	}
	for _, weak := range []string{"password", "P@ssw0rd1", "12345678", "qwertyuiop", "iloveyou", "Zaphod-Beeblebrox1", "acmeacme", strings.Repeat("a", 1024)} {
		refusal, ok := errors.AsType[*clienttransport.Error](register("zaphod-beeblebrox", weak))
		rig.Equal(t, []any{weak, ok}, []any{weak, true})
		rig.Equal(t, []any{weak, refusal.Code}, []any{weak, core.CodePasswordRefused})
		rig.Contains(t, refusal, "easy to guess")
	}
	for _, good := range []string{"walnut tandem fjord quietly", "kX9#vQ2$mL7&pR4z", "Grüße aus Köln am 🌧-Tag, İstanbul wartet", "a" + strings.Repeat("水曜日に図書館で会いましょう", 5)} {
		rig.OK(t, register(rand.Text(), good))
	}
}

func TestRecipeRefusesItsWholeList(t *testing.T) {
	check, tried := withRecipe().CheckPassword, 0
	for _, common := range frequency.Lists["Passwords"].List {
		if len(common) >= 8 {
			tried++
			rig.Equal(t, []any{common, check(t.Context(), "u", common) != nil}, []any{common, true})
		}
	}
	rig.Equal(t, tried > 1000, true)
}
