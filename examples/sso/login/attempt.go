package login

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"net/http"
	"strings"
)

const (
	attemptBytes   = 32
	attemptSeconds = 10 * 60
)

// attempt is the secret of one unfinished login. Only the browser's cookie
// holds it, so unfinished logins take no room here and any server can finish
// them. What goes to the provider is derived from it: whoever sees those
// values, or the provider's answer, cannot make the cookie.
type attempt []byte

func (a attempt) derive(purpose string) string {
	mac := hmac.New(sha256.New, a)
	mac.Write([]byte(purpose))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

// attemptCookie is that of the login with the given provider.
//
// It can be SameSite=Strict because the provider's answer reaches Finish from
// our own page. The __Host- prefix stops a sibling domain from planting one.
func (s *Server) attemptCookie(provider string) *http.Cookie {
	cookie := &http.Cookie{Name: opaqueName(provider), Path: "/", HttpOnly: true, SameSite: http.SameSiteStrictMode}
	if strings.HasPrefix(s.cfg.Auth.Origins()[0], "https:") {
		cookie.Name, cookie.Secure = "__Host-"+cookie.Name, true
	}
	return cookie
}

func (s *Server) beginAttempt(w http.ResponseWriter, provider string) attempt {
	secret := make(attempt, attemptBytes)
	_, _ = rand.Read(secret) // never fails
	cookie := s.attemptCookie(provider)
	cookie.Value, cookie.MaxAge = base64.RawURLEncoding.EncodeToString(secret), attemptSeconds
	http.SetCookie(w, cookie)
	w.Header().Set("Cache-Control", "no-store")
	return secret
}

func (s *Server) resumeAttempt(r *http.Request, provider string) (attempt, error) {
	if cookie, err := r.Cookie(s.attemptCookie(provider).Name); err == nil {
		if secret, err := base64.RawURLEncoding.DecodeString(cookie.Value); err == nil && len(secret) == attemptBytes {
			return secret, nil
		}
	}
	return nil, refuse(errors.New("this browser has started no login"))
}

// endAttempt is for answers that proved genuine. Any site can send a false
// one, and that must not cancel the login.
func (s *Server) endAttempt(w http.ResponseWriter, provider string) {
	cookie := s.attemptCookie(provider)
	cookie.MaxAge = -1
	http.SetCookie(w, cookie)
}
