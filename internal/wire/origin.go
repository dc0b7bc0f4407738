package wire

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

// Origin returns the canonical scheme://host[:port] of u.
func Origin(u *url.URL) (string, error) {
	var scheme string
	var defaultPort uint64
	switch strings.ToLower(u.Scheme) {
	case "http", "ws":
		scheme, defaultPort = "http", 80
	case "https", "wss":
		scheme, defaultPort = "https", 443
	default:
		return "", errors.New("the scheme must be https or http")
	}
	host, err := canonicalHost(u.Hostname())
	if err != nil {
		return "", err
	}
	if u.Port() != "" {
		port, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil {
			return "", errors.New("the port must be a number up to 65535")
		}
		if port != defaultPort {
			host += ":" + strconv.FormatUint(port, 10)
		}
	}
	return scheme + "://" + host, nil
}

func canonicalHost(host string) (string, error) {
	switch {
	case host == "":
		return "", errors.New("it has no host")
	case strings.Contains(host, ":"):
		addr, err := netip.ParseAddr(host)
		if err != nil {
			return "", errors.New("the host is not an IPv6 address")
		}
		return "[" + addr.String() + "]", nil
	case utf8.RuneCountInString(host) == len(host) && utf8.ValidString(host):
		// IDNA would refuse the underscores of container and service names.
		return strings.ToLower(host), nil
	}
	ascii, err := idna.Lookup.ToASCII(host)
	if err != nil {
		return "", errors.New("the host is not a valid domain name")
	}
	return ascii, nil
}

// ParseBaseURL splits a configured URL into its origin and its escaped path
// without a trailing slash. Errors never quote a URL that may hold a password.
func ParseBaseURL(text string, allowHTTP bool) (origin, path string, err error) {
	text = strings.TrimSpace(text)
	if strings.ContainsAny(text, "@?#") {
		return "", "", errors.New("remove the user name, query or fragment from the URL")
	}
	if !strings.Contains(text, "://") {
		return "", "", fmt.Errorf("%q has no scheme: write it as https://host[:port]", text)
	}
	u, err := url.Parse(text)
	if err != nil {
		return "", "", err
	}
	if origin, err = Origin(u); err != nil {
		return "", "", fmt.Errorf("%q: %w", text, err)
	}
	if !allowHTTP && !IsHTTPS(origin) && !isLoopback(u.Hostname()) {
		return "", "", fmt.Errorf("%q is plain http away from loopback: use https, or set AllowInsecureHTTP", text)
	}
	return origin, strings.TrimRight(u.EscapedPath(), "/"), nil
}

// ParseOrigin is ParseBaseURL for a setting that must have no path.
func ParseOrigin(text string, allowHTTP bool) (string, error) {
	origin, path, err := ParseBaseURL(text, allowHTTP)
	if err == nil && path != "" {
		return "", fmt.Errorf("%q has a path: write only %q", text, origin)
	}
	return origin, err
}

// IsHTTPS reports whether a canonical origin uses TLS.
func IsHTTPS(origin string) bool { return strings.HasPrefix(origin, "https:") }

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && addr.IsLoopback()
}
