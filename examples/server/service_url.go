package main

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

const escapeAdvice = "percent-encode any @ / ? # % & or space in its user, password and parameters"

// serviceURL is the URL of a database, in which the password cannot be taken
// for a host, a path or anything else that a driver quotes in its errors.
type serviceURL struct {
	text  string
	query url.Values
}

// parseServiceURL never quotes text, as the errors of net/url do.
func parseServiceURL(text string, schemes ...string) (serviceURL, error) {
	text = strings.TrimSpace(text)
	scheme, rest, found := strings.Cut(text, "://")
	if !found || !slices.Contains(schemes, scheme) {
		return serviceURL{}, fmt.Errorf("the URL must begin with %s://", strings.Join(schemes, ":// or "))
	}
	malformed := errors.New("the URL is not well formed: " + escapeAdvice)
	u, err := url.Parse(text)
	if err != nil || strings.Contains(rest, "#") || strings.ContainsAny(rest[:max(strings.LastIndex(rest, "@"), 0)], "@/?") {
		return serviceURL{}, malformed
	}
	// A parameter without a value is most likely the rest of a password.
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil || u.RawQuery != "" && slices.ContainsFunc(strings.Split(u.RawQuery, "&"), func(p string) bool { return !strings.Contains(p, "=") }) {
		return serviceURL{}, malformed
	}
	return serviceURL{text, query}, nil
}

// refusedByDriver drops the driver's reason if that may quote a parameter that
// is, or was meant to be part of, a password.
func (u serviceURL) refusedByDriver(reason error) error {
	for name := range u.query {
		if strings.HasSuffix(name, "password") {
			return errors.New("the driver refuses the URL: move the password from its parameters to the environment to see why")
		}
	}
	return reason
}
