package core

import (
	"encoding/base32"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/hotp"
	"github.com/pquerna/otp/totp"

	"github.com/otjwt/otjwt/core/internal/qrcode"
)

const (
	authenticatorBytes   = 20
	authenticatorSeconds = 30
)

// enroll gives an account a new authenticator secret and makes a device key
// for it. Nothing is stored yet.
func (a *Auth) enroll(account *AccountRecord, label string) (Enrollment, KeyRecord, error) {
	secret := randomBytes(authenticatorBytes)
	origin, err := url.Parse(a.cfg.Origins[0])
	if err != nil {
		return Enrollment{}, KeyRecord{}, err
	}
	// Authenticator apps read a colon as the end of the issuer.
	noColon := strings.NewReplacer(":", "-").Replace
	uri, err := totp.Generate(totp.GenerateOpts{
		Issuer: noColon(origin.Hostname()), AccountName: noColon(account.Username), Secret: secret,
		Period: authenticatorSeconds, Digits: otp.DigitsSix, Algorithm: otp.AlgorithmSHA1,
	})
	if err != nil {
		return Enrollment{}, KeyRecord{}, err
	}
	qr, err := qrcode.PNG(uri.URL())
	if err != nil {
		return Enrollment{}, KeyRecord{}, err
	}
	account.SealedAuthenticator, account.AuthenticatorStep = a.ring.seal(secret, account.binding()), 0
	record, key := a.newKey(KeyRecord{Subject: account.Subject, Kind: KeyDevice, Label: label})
	return Enrollment{Subject: account.Subject, Key: key, OTPAuth: uri.URL(), QRCode: qr}, record, nil
}

// matchCode returns the time step of an authenticator code, if it is within one
// step of now and later than the last one used.
func matchCode(secret []byte, typed string, now time.Time, lastUsed int64) (int64, bool) {
	code := strings.Join(strings.FieldsFunc(typed, unicode.IsSpace), "") // apps show "123 456"
	current := now.Unix() / authenticatorSeconds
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
