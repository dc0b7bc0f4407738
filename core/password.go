package core

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/argon2"

	"github.com/otjwt/otjwt/core/internal/fairqueue"
)

const (
	maxPasswordKiB    = 1 << 20
	maxPasswordPasses = 16
	passwordSaltBytes = 16
	passwordHashBytes = 32
	phcParameters     = "m=%d,t=%d,p=1"
	phcPrefix         = "$argon2id$v=19$"
)

// keyHolder is a client that has proved a key or a code, as the queue sees it.
func keyHolder(ctx context.Context, subject string) fairqueue.Client {
	return fairqueue.Client{Network: network(addrFrom(ctx)), Subject: subject}
}

// stranger is a client that registers. Its name cannot be taken for a subject.
func stranger(ctx context.Context, username string) fairqueue.Client {
	return fairqueue.Client{Network: network(addrFrom(ctx)), Subject: "\x00" + username, Stranger: true}
}

// hasher runs Argon2id on a fixed number of workers, which bounds its memory.
type hasher struct {
	kib, passes uint32
	queue       *fairqueue.Queue
}

func newHasher(l Limits) *hasher {
	return &hasher{kib: uint32(l.PasswordKiB), passes: uint32(l.PasswordPasses), queue: fairqueue.New(l.PasswordWorkers)}
}

func (h *hasher) derive(ctx context.Context, client fairqueue.Client, password string, salt []byte, kib, passes uint32) ([]byte, error) {
	if err := h.queue.Acquire(ctx, client); err != nil {
		return nil, fmt.Errorf("waiting to hash a password: %w", err)
	}
	defer h.queue.Release()
	return argon2.IDKey([]byte(password), salt, passes, kib, 1, passwordHashBytes), nil
}

// hash returns a PHC string for a normalized password.
func (h *hasher) hash(ctx context.Context, client fairqueue.Client, password string) (string, error) {
	salt := randomBytes(passwordSaltBytes)
	sum, err := h.derive(ctx, client, password, salt, h.kib, h.passes)
	if err != nil {
		return "", err
	}
	b64 := base64.RawStdEncoding.EncodeToString
	return phcPrefix + fmt.Sprintf(phcParameters, h.kib, h.passes) + "$" + b64(salt) + "$" + b64(sum), nil
}

// check refuses a normalized password that phc was not made from.
func (h *hasher) check(ctx context.Context, client fairqueue.Client, password, phc string) error {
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
	got, err := h.derive(ctx, client, password, salt, kib, passes)
	if err == nil && !sameSecret(got, want) {
		return badCredentials("the password is wrong")
	}
	return err
}

// badCredentials tells only the operator which credential was wrong.
func badCredentials(why string) *Error {
	return refuse(CodeInvalidCredentials, "the credentials are wrong or no longer valid").because(errors.New(why))
}
