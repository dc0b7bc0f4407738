package core

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/otjwt/otjwt/core/internal/guard"
	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/known"
	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/password"
	"github.com/otjwt/otjwt/core/internal/rate"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/internal/wire"
)

// accounts keeps usernames, passwords, devices and authenticators. It may touch
// sessions, and through them the store.
type accounts struct {
	sessions     *sessions
	hasher       *password.Hasher
	deviceKeyTTL time.Duration

	registrationHook func(context.Context, Account) error
	registrationGate *guard.Gate
	passwordHook     func(ctx context.Context, username, password string) error
	passwordGate     *guard.Gate
	confirmNeedsCode bool
}

func newAccounts(cfg *Config, sessions *sessions) *accounts {
	return &accounts{
		sessions: sessions, deviceKeyTTL: cfg.DeviceKeyTTL,
		hasher:           password.NewHasher(cfg.Limits.PasswordKiB, cfg.Limits.PasswordPasses, cfg.Limits.PasswordWorkers),
		registrationHook: cfg.AuthorizeRegistration, registrationGate: guard.New("Config.AuthorizeRegistration", cfg.Limits.Timeout),
		passwordHook: cfg.CheckPassword, passwordGate: guard.New("Config.CheckPassword", cfg.Limits.Timeout),
		confirmNeedsCode: cfg.ConfirmNeedsCode,
	}
}

func (a *accounts) guessRate(what, who string) rate.Rate {
	return a.sessions.rates.New(what, who, a.sessions.limits.Guesses, a.sessions.limits.GuessWindow)
}

// dailyRate is for codes: six digits would fall to a year of guessing at guessRate.
func (a *accounts) dailyRate(what, subject string) rate.Rate {
	return a.sessions.rates.New(what, subject, 3*a.sessions.limits.Guesses, 24*time.Hour)
}

func (a *accounts) accountOf(ctx context.Context, subject string) (AccountRecord, error) {
	records, err := a.sessions.records(ctx, subject)
	if err != nil {
		return AccountRecord{}, err
	}
	if records.Account == nil {
		return AccountRecord{}, ErrNotFound
	}
	return *records.Account, nil
}

func (e *edit) needAccount() error {
	if e.Account == nil {
		return ErrNotFound
	}
	return nil
}

// checkPassword tries one password for a caller who has proved key. It returns
// the hash that matched, so that a transaction can see whether it still stands.
func (a *accounts) checkPassword(ctx context.Context, key KeyRecord, typed string) (string, error) {
	plain, err := names.Password("password", typed)
	if err != nil {
		return "", err
	}
	account, err := a.accountOf(ctx, key.Subject)
	if errors.Is(err, ErrNotFound) {
		return "", refusal.BadCredentials("the subject has no account")
	}
	if err != nil {
		return "", err
	}
	attempts := a.guessRate("password attempts with this key", key.ID)
	if key.Kind == KeySession { // each new session would bring a fresh allowance
		attempts = a.guessRate("password attempts for this subject", key.Subject)
	}
	return account.PasswordHash, attempts.Guard(ctx, func() error {
		return a.hasher.Check(ctx, password.KeyHolder(ctx, key.Subject), plain, account.PasswordHash)
	})
}

// checkPasswordCurrent refuses a password that was right when it was hashed
// but has been changed since.
func (e *edit) checkPasswordCurrent(checked string) error {
	if e.Account == nil || !ids.Same(e.Account.PasswordHash, checked) {
		return refusal.BadCredentials("the password changed while it was being checked")
	}
	return nil
}

// setPassword ends all sessions but keep, if confirm agrees.
func (a *accounts) setPassword(ctx context.Context, subject, plain, keep string, confirm func(*edit) error) error {
	if a.passwordHook != nil {
		account, err := a.accountOf(ctx, subject)
		if err != nil {
			return err
		}
		if err := a.vetPassword(ctx, "subject "+subject, account.Username, plain); err != nil {
			return err
		}
	}
	hash, err := a.hasher.Hash(ctx, password.KeyHolder(ctx, subject), plain)
	if err != nil {
		return err
	}
	return a.sessions.update(ctx, subject, func(e *edit) error {
		if err := confirm(e); err != nil {
			return err
		}
		e.Account.PasswordHash, e.Account.Active = hash, true
		e.endSessions(func(r SessionRecord) bool { return r.ID != keep })
		e.note(EventPasswordChanged, "")
		return nil
	})
}

// personal is for an endpoint that takes a password. A machine may share an
// account's subject, but must not test or change its password.
func (a *accounts) personal(serve func(context.Context, *arrival, *known.Token) (Response, error)) handler {
	return a.sessions.signed(accountSteps, func(ctx context.Context, req *arrival, by *known.Token) (Response, error) {
		if by.KeyKind == KeyService {
			return Response{}, refusal.New(CodeInsufficientScope, "a service key cannot manage an account: log in as its owner")
		}
		return serve(ctx, req, by)
	})
}

// confirmPassword checks the password of a signed caller. Inside a transaction,
// the function that it returns checks that session and password still stand.
func (a *accounts) confirmPassword(ctx context.Context, by *known.Token, typed string) (func(*edit) error, error) {
	session, key, err := a.sessions.liveSession(ctx, a.sessions.now(), by.Ref.Session)
	if err != nil {
		return nil, err
	}
	hash, err := a.checkPassword(ctx, key, typed)
	return func(e *edit) error {
		if e.liveSession(session.ID) == nil {
			return refusal.SessionEnded(nil)
		}
		return e.checkPasswordCurrent(hash)
	}, err
}

func (a *accounts) changePassword(ctx context.Context, req *arrival, by *known.Token) (Response, error) {
	in, err := decode[wire.PasswordRequest](a.sessions.verifier, req)
	if err != nil {
		return Response{}, err
	}
	plain, err := names.NewPassword("new_password", in.NewPassword)
	if err != nil {
		return Response{}, err
	}
	confirm, err := a.confirmPassword(ctx, by, in.Password)
	if err != nil {
		return Response{}, err
	}
	return emptyResponse(http.StatusNoContent), a.setPassword(ctx, by.Subject, plain, by.Ref.Session, confirm)
}
