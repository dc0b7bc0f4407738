// Package cookie makes and finds the HttpOnly cookie that binds a session to a
// browser.
//
// Browsers share cookies among the ports of a host. So a value says which port
// it was made for, and an application that finds the plain name taken by another
// adds its port to the name. A value counts under any of these names.
package cookie

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"iter"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

// A value is random bytes ‖ the start of their SHA-256 ‖ port. One without that
// hash is random throughout and tells no port.
const (
	randomBytes = 24
	checkBytes  = 6
	valueBytes  = randomBytes + checkBytes + 2
)

// Header gives all values of a request header.
type Header interface {
	Values(name string) []string
}

// Hash returns what a session keeps of a value: the cfp claim.
func Hash(value string) string {
	sum := sha256.Sum256([]byte(value))
	return wire.Encode(sum[:])
}

// Matches reports whether a request to origin brings the value with this hash.
func Matches(header Header, origin, hash string) bool {
	for _, value := range brought(header, origin) {
		if subtle.ConstantTimeCompare([]byte(Hash(value)), []byte(hash)) == 1 {
			return true
		}
	}
	return false
}

// For returns the cookie for a login at origin. It keeps a value of the browser's
// only if isBound knows its hash. Any other may have been planted by script.
func For(header Header, origin string, life time.Duration, isBound func(hash string) bool) *http.Cookie {
	port, isDefault := portOf(origin)
	plain := prefixOn(origin) + wire.CookieName
	own := plain + "-" + strconv.Itoa(int(port))
	cookie := &http.Cookie{
		Name: plain, Value: newValue(port), Path: "/",
		MaxAge: int(life / time.Second), HttpOnly: true, Secure: wire.IsHTTPS(origin), SameSite: http.SameSiteStrictMode,
	}
	// Such a request brings no cookies, so it cannot show that the plain name is free.
	if !isDefault && slices.Contains(header.Values("Sec-Fetch-Site"), "cross-site") {
		cookie.Name = own
	}
	for name, value := range brought(header, origin) {
		if isBound(Hash(value)) {
			cookie.Name, cookie.Value = name, value
			break
		}
		madeFor, known := portIn(value)
		if taken := known && madeFor != port || !known && !isDefault; name == own || name == plain && taken {
			cookie.Name = own
		}
	}
	return cookie
}

// prefixOn is __Host- where it can be, so that neither a sibling
// domain nor a plain-http page can plant the cookie.
func prefixOn(origin string) string {
	if wire.IsHTTPS(origin) {
		return wire.SecureCookiePrefix
	}
	return ""
}

// brought yields the names and well-formed values of our cookies. Other cookies
// may be as malformed as they like.
func brought(header Header, origin string) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		prefix := prefixOn(origin)
		for _, line := range header.Values("Cookie") {
			for pair := range strings.SplitSeq(line, ";") {
				name, value, _ := strings.Cut(strings.Trim(pair, " \t"), "=")
				if rest, ok := strings.CutPrefix(name, prefix); !ok || !wire.IsCookieName(rest) {
					continue
				}
				if raw, ok := wire.Decode(value); ok && len(raw) == valueBytes && !yield(name, value) {
					return
				}
			}
		}
	}
}

func newValue(port uint16) string {
	value := make([]byte, randomBytes, valueBytes)
	_, _ = rand.Read(value) // it crashes the program rather than fail
	sum := sha256.Sum256(value)
	return wire.Encode(binary.BigEndian.AppendUint16(append(value, sum[:checkBytes]...), port))
}

// portIn takes a well-formed value.
func portIn(value string) (port uint16, known bool) {
	raw, _ := wire.Decode(value)
	sum := sha256.Sum256(raw[:randomBytes])
	return binary.BigEndian.Uint16(raw[randomBytes+checkBytes:]), subtle.ConstantTimeCompare(sum[:checkBytes], raw[randomBytes:][:checkBytes]) == 1
}

func portOf(origin string) (port uint16, isDefault bool) {
	_, host, _ := strings.Cut(origin, "://")
	if n, err := strconv.ParseUint((&url.URL{Host: host}).Port(), 10, 16); err == nil {
		return uint16(n), false
	}
	if wire.IsHTTPS(origin) {
		return 443, true
	}
	return 80, true
}

// CalledOrigin guesses which of the configured origins a browser has called, by
// Host and then by Origin. A wrong guess only gives a cookie that does not work.
func CalledOrigin(header Header, origins []string) string {
	first := func(name string) string { return cmp.Or(header.Values(name)...) }
	page := first("Origin")
	// A proxy that ends TLS may put its plain-http upstream in Host.
	secure := wire.IsHTTPS(page) || strings.HasPrefix(first("X-Forwarded-Proto"), "https")
	for _, origin := range origins {
		scheme, _, _ := strings.Cut(origin, ":")
		if called, err := wire.Origin(&url.URL{Scheme: scheme, Host: first("Host")}); err == nil && called == origin && (!secure || wire.IsHTTPS(origin)) {
			return origin
		}
	}
	return origins[max(slices.Index(origins, page), 0)]
}

// MayBeForm reports whether a browser may have sent the request for any site,
// with no preflight. A stranger's login could then replace the user's cookie.
func MayBeForm(header Header) bool {
	mediaType, _, _ := mime.ParseMediaType(strings.Join(header.Values("Content-Type"), ","))
	return len(header.Values("Origin")) > 0 && mediaType != "application/json"
}
