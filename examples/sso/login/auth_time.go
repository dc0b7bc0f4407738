package login

import (
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
)

// maxClockLead is how far Issue lets a provider's clock be ahead.
const maxClockLead = time.Minute

// unknownTime makes a login too old for any route that asks. A zero Login.Time
// would mean now, and a silent single sign-on would count as fresh.
var unknownTime = time.Unix(0, 0)

// loginTime is what a provider says of when its user authenticated, if that can be true.
func (s *Server) loginTime(at time.Time) time.Time {
	if !at.After(unknownTime) || at.After(s.cfg.Now().Add(maxClockLead)) {
		return unknownTime
	}
	return at
}

// authTime is the loginTime of a verified ID token or access token. Its iat
// will not do: that is new even if the user was not asked.
func (s *Server) authTime(token *oidc.IDToken) time.Time {
	var claims struct {
		Seconds float64 `json:"auth_time"`
	}
	if token.Claims(&claims) != nil || claims.Seconds < 0 || claims.Seconds > 1<<40 {
		return unknownTime
	}
	return s.loginTime(time.Unix(int64(claims.Seconds), 0))
}
