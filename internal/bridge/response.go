package bridge

import (
	"net/http"

	"github.com/otjwt/otjwt/core"
)

// Write sends a response.
func Write(w http.ResponseWriter, response core.Response) {
	CopyHeader(w.Header(), response.Header)
	w.WriteHeader(response.Status)
	_, _ = w.Write(response.Body) // nobody is left to tell
}

// IssueWithCookie opens a session and sets its cookie.
func IssueWithCookie(w http.ResponseWriter, r *http.Request, auth *core.Auth, login core.Login) (core.Grant, error) {
	grant, cookie, err := auth.IssueWithCookie(r.Context(), withHost{r}, WithClient(login, r.RemoteAddr, r.Header))
	if err == nil {
		CopyHeader(w.Header(), CookieHeader(cookie))
	}
	return grant, err
}

// WithClient fills in where a login came from, unless the application has.
func WithClient(login core.Login, remoteAddr string, header core.Header) core.Login {
	if login.RemoteAddr == "" && login.Header == nil {
		login.RemoteAddr, login.Header = remoteAddr, header
	}
	return login
}

// withHost puts back the header that net/http moves to a field.
type withHost struct{ r *http.Request }

func (h withHost) Values(name string) []string {
	if name == "Host" {
		return []string{h.r.Host}
	}
	return h.r.Header.Values(name)
}

// CookieHeader returns the headers of a response that carries a grant and its cookie.
func CookieHeader(cookie *http.Cookie) http.Header {
	return http.Header{"Set-Cookie": {cookie.String()}, "Cache-Control": {"no-store"}}
}

// HeaderWriter is the response header of net/http or fasthttp.
type HeaderWriter interface {
	Set(name, value string)
	Add(name, value string)
}

// CopyHeader keeps the cookies and exposed headers of other middleware.
func CopyHeader(dst HeaderWriter, src http.Header) {
	for name := range src {
		if name == "Set-Cookie" || name == "Access-Control-Expose-Headers" {
			dst.Add(name, src.Get(name))
		} else {
			dst.Set(name, src.Get(name))
		}
	}
}
