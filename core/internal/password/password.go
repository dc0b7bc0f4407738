// Package password hashes passwords with Argon2id, in a queue that is fair.
package password

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/argon2"

	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/fairqueue"
	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/refusal"
)

// The highest cost of a hash, stored or new.
const (
	MaxKiB    = 1 << 20
	MaxPasses = 16
)

const (
	saltBytes     = 16
	hashBytes     = 32
	phcParameters = "m=%d,t=%d,p=1"
	phcPrefix     = "$argon2id$v=19$"
)

// KeyHolder is a client that has proved a key or a code, as the queue sees it.
func KeyHolder(ctx context.Context, subject string) fairqueue.Client {
	return fairqueue.Client{Network: clientaddr.NetworkFrom(ctx), Subject: subject}
}

// Stranger is a client that registers. Its name cannot be taken for a subject.
func Stranger(ctx context.Context, username string) fairqueue.Client {
	return fairqueue.Client{Network: clientaddr.NetworkFrom(ctx), Subject: "\x00" + username, Stranger: true}
}

// Hasher runs Argon2id on a fixed number of workers, which bounds its memory.
type Hasher struct {
	kib, passes uint32
	Queue       *fairqueue.Queue
}

// NewHasher takes the cost of new hashes.
func NewHasher(kib, passes, workers int) *Hasher {
	return &Hasher{kib: uint32(kib), passes: uint32(passes), Queue: fairqueue.New(workers)}
}

func (h *Hasher) derive(ctx context.Context, client fairqueue.Client, password string, salt []byte, kib, passes uint32) ([]byte, error) {
	if err := h.Queue.Acquire(ctx, client); err != nil {
		return nil, fmt.Errorf("waiting to hash a password: %w", err)
	}
	defer h.Queue.Release()
	return argon2.IDKey([]byte(password), salt, passes, kib, 1, hashBytes), nil
}

// Hash returns a PHC string for a normalized password.
func (h *Hasher) Hash(ctx context.Context, client fairqueue.Client, password string) (string, error) {
	salt := ids.Random(saltBytes)
	sum, err := h.derive(ctx, client, password, salt, h.kib, h.passes)
	if err != nil {
		return "", err
	}
	b64 := base64.RawStdEncoding.EncodeToString
	return phcPrefix + fmt.Sprintf(phcParameters, h.kib, h.passes) + "$" + b64(salt) + "$" + b64(sum), nil
}

// Check refuses a normalized password that phc was not made from.
func (h *Hasher) Check(ctx context.Context, client fairqueue.Client, password, phc string) error {
	rest, known := strings.CutPrefix(phc, phcPrefix)
	parameters, rest, _ := strings.Cut(rest, "$")
	saltText, sumText, _ := strings.Cut(rest, "$")
	var kib, passes uint32
	_, parametersErr := fmt.Sscanf(parameters, phcParameters, &kib, &passes)
	salt, saltErr := base64.RawStdEncoding.DecodeString(saltText)
	want, sumErr := base64.RawStdEncoding.DecodeString(sumText)
	if !known || errors.Join(parametersErr, saltErr, sumErr) != nil || len(want) != hashBytes ||
		kib > MaxKiB || passes < 1 || passes > MaxPasses {
		return errors.New("a stored password hash is damaged or in an unknown format")
	}
	got, err := h.derive(ctx, client, password, salt, kib, passes)
	if err == nil && !ids.Same(got, want) {
		return refusal.BadCredentials("the password is wrong")
	}
	return err
}
