package assertion

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/otjwt/otjwt/internal/mastersecret"
	"github.com/otjwt/otjwt/internal/wire"
)

const (
	coordinateBytes = 32
	// One candidate in 2^32 is no scalar of the curve.
	candidates = 8
)

type key struct {
	private *ecdsa.PrivateKey
	kid     string
	jwk     string // the public half
}

func deriveKey(master string) (key, error) {
	for i := range candidates {
		private, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), mastersecret.Derive(master, "assertion key "+strconv.Itoa(i), coordinateBytes))
		if err != nil {
			continue
		}
		point, err := private.PublicKey.Bytes()
		if err != nil {
			return key{}, err
		}
		// These members, in this order, are what RFC 7638 hashes.
		members := fmt.Sprintf(`{"crv":"P-256","kty":"EC","x":%q,"y":%q}`, wire.Encode(point[1:][:coordinateBytes]), wire.Encode(point[1+coordinateBytes:]))
		thumbprint := sha256.Sum256([]byte(members))
		kid := wire.Encode(thumbprint[:])
		return key{private, kid, fmt.Sprintf(`%s,"alg":"ES256","use":"sig","kid":%q}`, strings.TrimSuffix(members, "}"), kid)}, nil
	}
	return key{}, errors.New("no assertion key can be derived from a secret")
}
