package login

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
)

// publicKeyAlgorithms are those that go-oidc can check against a provider's keys.
var publicKeyAlgorithms = []string{
	oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
}

// OAuthConfig says whose access tokens to take, and how to read them.
type OAuthConfig struct {
	// Issuer is the provider, and Audience this API's name there.
	Issuer, Audience string
	// Algorithms may sign a token, such as "ES256". The default is those that
	// the provider lists for ID tokens, since it has no list for access tokens.
	Algorithms []string
	// IsMachine reports that a client acts for itself, and not for a user. The
	// session's subject is then made of the token's client_id. The default is
	// that sub equals client_id; see [MachineSubject] for other spellings.
	IsMachine func(AccessToken) bool
}

// AccessToken is a token that has been verified.
type AccessToken struct {
	Subject, ClientID string
	// Claims is the whole payload, for a rule that needs the provider's own claims.
	Claims json.RawMessage
}

// MachineSubject returns an IsMachine rule for a provider that makes a machine's
// sub from its client_id. For the pattern "{client_id}@clients", the client
// "job" acts for itself if sub is "job@clients".
func MachineSubject(pattern string) (func(AccessToken) bool, error) {
	prefix, suffix, ok := strings.Cut(pattern, "{client_id}")
	if !ok || strings.ContainsAny(prefix+suffix, "{}") {
		return nil, fmt.Errorf(`login: the machine subject %q must hold {client_id} once and no other braces, as in "{client_id}@clients"`, pattern)
	}
	return func(token AccessToken) bool { return token.Subject == prefix+token.ClientID+suffix }, nil
}
