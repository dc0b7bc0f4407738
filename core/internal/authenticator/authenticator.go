// Package authenticator sets up an authenticator app and checks its codes.
package authenticator

import (
	"encoding/base32"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/hotp"
	"github.com/pquerna/otp/totp"

	"github.com/otjwt/otjwt/core/internal/ids"
)

const (
	secretBytes = 20
	stepSeconds = 30
)

// Setup is what an authenticator app needs. All of it is secret.
type Setup struct {
	Secret []byte
	URI    string
	QRCode []byte // URI as a PNG
}

// New makes a secret for a user of the site at origin.
func New(origin, username string) (Setup, error) {
	site, err := url.Parse(origin)
	if err != nil {
		return Setup{}, err
	}
	secret := ids.Random(secretBytes)
	// Authenticator apps read a colon as the end of the issuer.
	noColon := strings.NewReplacer(":", "-").Replace
	uri, err := totp.Generate(totp.GenerateOpts{
		Issuer: noColon(site.Hostname()), AccountName: noColon(username), Secret: secret,
		Period: stepSeconds, Digits: otp.DigitsSix, Algorithm: otp.AlgorithmSHA1,
	})
	if err != nil {
		return Setup{}, err
	}
	picture, err := qrCode(uri.URL())
	return Setup{Secret: secret, URI: uri.URL(), QRCode: picture}, err
}

// Match returns the time step of an authenticator code, if it is within one
// step of now and later than the last one used.
func Match(secret []byte, typed string, now time.Time, lastUsed int64) (int64, bool) {
	code := strings.Join(strings.FieldsFunc(typed, unicode.IsSpace), "") // apps show "123 456"
	current := now.Unix() / stepSeconds
	// Newest first: if two steps share a code, using it must spend both.
	for step := current + 1; step >= current-1 && step > lastUsed; step-- {
		ok, err := hotp.ValidateCustom(code, uint64(step), base32.StdEncoding.EncodeToString(secret),
			hotp.ValidateOpts{Digits: otp.DigitsSix, Algorithm: otp.AlgorithmSHA1})
		if ok && err == nil {
			return step, true
		}
	}
	return 0, false
}
