package authenticator

import (
	"testing"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestCodeWorksForOneStepEitherWayAndOnce(t *testing.T) {
	app, err := New("https://example.com:8443", "a:b")
	rig.OK(t, err)
	uri, err := otp.NewKeyFromURL(app.URI)
	rig.OK(t, err)
	rig.Equal(t, []string{uri.Issuer(), uri.AccountName()}, []string{"example.com", "a-b"})
	now := new(rig.Clock).Now()
	code, err := totp.GenerateCode(uri.Secret(), now)
	rig.OK(t, err)
	works := func(steps int, lastUsed int64) bool {
		_, ok := Match(app.Secret, code[:3]+" "+code[3:], now.Add(time.Duration(steps)*stepSeconds*time.Second), lastUsed)
		return ok
	}
	rig.Equal(t, []bool{works(-2, 0), works(-1, 0), works(0, 0), works(1, 0), works(2, 0)}, []bool{false, true, true, true, false})
	rig.Equal(t, works(0, now.Unix()/stepSeconds), false)
}
