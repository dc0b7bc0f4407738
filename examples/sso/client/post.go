// Package client has login functions for clienttransport.Config.Login, one for
// each login that needs no browser. Copy oauth.go or ciba.go with post.go.
package client

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

const maxResponseBytes = 256 << 10

// Error is the server's reason for giving no grant, such as "access_denied".
type Error string

func (e Error) Error() string { return fmt.Sprintf("the login failed with %q", string(e)) }

// post sends a form and hands the body of a 200 to read. ctx bounds both:
// clienttransport ends it after Config.Timeout.
func post(ctx context.Context, transport http.RoundTripper, loginURL string, form url.Values, read func(*json.Decoder) error) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, loginURL, strings.NewReader(form.Encode()))
	if err != nil {
		return err
	}
	if addr, err := netip.ParseAddr(req.URL.Hostname()); req.URL.Scheme != "https" && (err != nil || !addr.IsLoopback()) {
		return fmt.Errorf("%s must use https, or a loopback address", loginURL)
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	// Unlike an http.Client, this follows no redirect with the credential.
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	body := json.NewDecoder(io.LimitReader(resp.Body, maxResponseBytes))
	if resp.StatusCode == http.StatusOK {
		return read(body)
	}
	var refusal struct {
		Code Error `json:"error"`
	}
	if body.Decode(&refusal) != nil || refusal.Code == "" {
		return fmt.Errorf("%s answered %d", loginURL, resp.StatusCode)
	}
	return refusal.Code
}
