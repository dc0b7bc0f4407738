package core

import (
	"context"
	"errors"
	"net/http"

	"github.com/otjwt/otjwt/internal/wire"
)

func (c *call) login(ctx context.Context) (Response, error) {
	response, err := c.tryLogin(ctx)
	if err != nil && asRefusal(err).Code == CodeInvalidCredentials {
		// Only failures meet the address limit. Otherwise a neighbour behind the
		// same address could lock a login without having its device.
		if limited := c.addressRate("failed logins").take(ctx); limited != nil {
			return Response{}, asRefusal(limited).also(asRefusal(err).cause)
		}
	}
	return response, err
}

func (c *call) tryLogin(ctx context.Context) (Response, error) {
	in, err := decode[wire.LoginRequest](c)
	if err != nil {
		return Response{}, err
	}
	if in.Cookie && mayBeForm(c.req.Header) {
		return Response{}, invalid("cookie needs Content-Type: application/json")
	}
	// The proof comes first: without the device, no password is ever tried.
	key, secret, err := c.checkLoginProof(ctx, in)
	if err != nil {
		return Response{}, err
	}
	var passwordHash string
	if key.Kind == KeyDevice {
		if in.Password == "" {
			return Response{}, refuse(CodeInvalidCredentials, "a device key logs in with its owner's password")
		}
		if passwordHash, err = c.checkPassword(ctx, key, in.Password); err != nil {
			return Response{}, err
		}
		if key.Replaces == "" && c.now.Sub(key.Created) >= c.cfg.DeviceKeyTTL {
			return Response{}, c.offerSuccessor(ctx, key, secret, passwordHash)
		}
	}

	var cookie *http.Cookie
	session := c.newSession(key, "")
	if in.Cookie {
		if cookie, err = c.newCookie(ctx, c.req.Header, c.cfg.Origins[c.origin], key.Subject); err != nil {
			return Response{}, err
		}
		session.CookieHash = cookieHash(cookie.Value)
	}
	grant, err := c.openSession(ctx, session, key, func(e *edit) error {
		if err := e.checkLoginCurrent(key, passwordHash); err != nil {
			return err
		}
		e.completeRotation(key.ID)
		return nil
	})
	if errors.Is(err, ErrDenied) {
		return Response{}, badCredentials("the application denied access")
	}
	if err != nil {
		return Response{}, err
	}
	response := jsonResponse(http.StatusOK, grant)
	if cookie != nil {
		response.Header.Set("Set-Cookie", cookie.String())
	}
	return response, nil
}

func (c *call) checkLoginProof(ctx context.Context, in wire.LoginRequest) (key KeyRecord, secret []byte, err error) {
	if in.KeyID == "" {
		return key, nil, invalid("key_id is required")
	}
	proof, err := wire.ParseProof(in.Proof)
	if err != nil || proof.Form != wire.FormEmpty {
		return key, nil, invalid("proof must be C of form 1 and its HMAC, in base64url")
	}
	err = ErrNotFound
	if isID(in.KeyID) {
		key, err = c.store.Key(ctx, in.KeyID)
	}
	if errors.Is(err, ErrNotFound) || err == nil && (key.Kind == KeySession || key.expired(c.now)) {
		return key, nil, badCredentials("the key is unknown, revoked or expired")
	}
	if err != nil {
		return key, nil, err
	}
	if secret, err = c.ring.open(key.Sealed, key.binding()); err != nil {
		return key, nil, err
	}
	for c.origin = range c.cfg.Origins {
		if !proof.Matches(wire.LoginProof(secret, c.cfg.Origins[c.origin], key.ID, proof.Factor)) {
			continue
		}
		c.prove(key.Subject, "", key.ID)
		err := c.spendProof(ctx, proofOwner{subject: key.Subject, id: key.ID}, proof)
		if errors.Is(err, ErrSpent) {
			err = badCredentials("the proof has been used before")
		}
		return key, secret, err
	}
	// Only the log says so: the client is not told that the key exists.
	return key, nil, badCredentials("the key is known but its proof does not match, most likely because the client signed for another origin: " +
		"compare Config.Origins with the scheme, host and port that the client calls (localhost is not 127.0.0.1, and a proxy has its own port)")
}

// checkPassword tries one password for a caller who has proved key. It returns
// the hash that matched, so that a transaction can see whether it still stands.
func (c *call) checkPassword(ctx context.Context, key KeyRecord, typed string) (string, error) {
	password, err := normalizePassword("password", typed)
	if err != nil {
		return "", err
	}
	account, err := c.accountOf(ctx, key.Subject)
	if errors.Is(err, ErrNotFound) {
		return "", badCredentials("the subject has no account")
	}
	if err != nil {
		return "", err
	}
	attempts := c.guessRate("password attempts with this key", key.ID)
	if key.Kind == KeySession { // each new session would bring a fresh allowance
		attempts = c.guessRate("password attempts for this subject", key.Subject)
	}
	return account.PasswordHash, attempts.guard(ctx, func() error {
		return c.passwords.check(ctx, keyHolder(ctx, key.Subject), password, account.PasswordHash)
	})
}

// checkLoginCurrent refuses a login that a revocation or a change of password
// has overtaken.
func (e *edit) checkLoginCurrent(key KeyRecord, passwordHash string) error {
	if _, ok := e.key(key.ID); !ok {
		return badCredentials("the key was revoked while it was being checked")
	}
	if key.Kind == KeyDevice {
		return e.checkPasswordCurrent(passwordHash)
	}
	return nil
}
