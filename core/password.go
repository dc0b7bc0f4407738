package core

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/argon2"
)

const (
	maxPasswordKiB    = 1 << 20
	maxPasswordPasses = 16
	passwordSaltBytes = 16
	passwordHashBytes = 32
	phcParameters     = "m=%d,t=%d,p=1"
	phcPrefix         = "$argon2id$v=19$"

	maxHashWait = 10 * time.Second
)

// queue is how many hashes may already be waiting or running for one more to join.
type queue int32

const (
	// Anyone can register, so registrations must leave room for key holders.
	strangers  queue = 32
	keyHolders queue = 256
)

var errHasherBusy = errors.New("too many passwords are waiting to be hashed")

// hasher runs Argon2id on a fixed number of workers, which bounds its memory.
type hasher struct {
	kib, passes uint32
	workers     chan struct{}
	waiting     atomic.Int32
}

func newHasher(l Limits) *hasher {
	return &hasher{kib: uint32(l.PasswordKiB), passes: uint32(l.PasswordPasses), workers: make(chan struct{}, l.PasswordWorkers)}
}

func (h *hasher) derive(ctx context.Context, q queue, password string, salt []byte, kib, passes uint32) ([]byte, error) {
	defer h.waiting.Add(-1)
	if h.waiting.Add(1) > int32(q) {
		return nil, errHasherBusy
	}
	select {
	case h.workers <- struct{}{}:
		defer func() { <-h.workers }()
		return argon2.IDKey([]byte(password), salt, passes, kib, 1, passwordHashBytes), nil
	case <-time.After(maxHashWait):
		return nil, errHasherBusy
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// hash returns a PHC string for a normalized password.
func (h *hasher) hash(ctx context.Context, q queue, password string) (string, error) {
	salt := randomBytes(passwordSaltBytes)
	sum, err := h.derive(ctx, q, password, salt, h.kib, h.passes)
	if err != nil {
		return "", err
	}
	b64 := base64.RawStdEncoding.EncodeToString
	return phcPrefix + fmt.Sprintf(phcParameters, h.kib, h.passes) + "$" + b64(salt) + "$" + b64(sum), nil
}

// check refuses a normalized password that phc was not made from.
func (h *hasher) check(ctx context.Context, q queue, password, phc string) error {
	rest, known := strings.CutPrefix(phc, phcPrefix)
	parameters, rest, _ := strings.Cut(rest, "$")
	saltText, sumText, _ := strings.Cut(rest, "$")
	var kib, passes uint32
	_, parametersErr := fmt.Sscanf(parameters, phcParameters, &kib, &passes)
	salt, saltErr := base64.RawStdEncoding.DecodeString(saltText)
	want, sumErr := base64.RawStdEncoding.DecodeString(sumText)
	if !known || errors.Join(parametersErr, saltErr, sumErr) != nil || len(want) != passwordHashBytes ||
		kib > maxPasswordKiB || passes < 1 || passes > maxPasswordPasses {
		return errors.New("a stored password hash is damaged or in an unknown format")
	}
	got, err := h.derive(ctx, q, password, salt, kib, passes)
	if err == nil && !sameSecret(got, want) {
		return badCredentials("the password is wrong")
	}
	return err
}

// badCredentials tells only the operator which credential was wrong.
func badCredentials(why string) *Error {
	return refuse(CodeInvalidCredentials, "the credentials are wrong or no longer valid").because(errors.New(why))
}
