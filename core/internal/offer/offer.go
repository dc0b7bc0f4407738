// Package offer finds the token that a request offers: step 1 of verifying.
package offer

import (
	"net/http"
	"strings"

	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// Offer is a token as it came, with the target that it must have been signed for.
type Offer struct {
	Text   string // empty if there is no token
	InURL  bool
	Target wire.Target // without the token, if that was in it
}

// Find takes the request's Authorization headers. No token at all is no error.
func Find(headers []string, target wire.Target, allowURL bool) (Offer, error) {
	o, found := Offer{Target: target}, false
	for _, header := range headers {
		if rest, ours := wire.CutScheme(header); ours {
			o.Text, found = rest, true
		}
	}
	if found && len(headers) > 1 {
		return o, refusal.New(protocol.CodeInvalidToken, "the request has more than one Authorization header")
	}
	if allowURL && target.Method == http.MethodGet {
		var text string
		if o.Target.Query, text, o.InURL = wire.CutURLToken(target.Query); o.InURL {
			if found {
				return o, refusal.New(protocol.CodeInvalidToken, "the request has a token in both its header and its URL")
			}
			o.Text, found = text, true
		}
	}
	if found && o.Text == "" {
		return o, refusal.New(protocol.CodeInvalidToken, "the token is empty")
	}
	return o, nil
}

// Missing returns the refusal for a request in which Find has found nothing.
func Missing(headers []string, target wire.Target) error {
	detail := "send a one-time token as Authorization: OTJWT <token>"
	for _, header := range headers {
		if scheme, _, _ := strings.Cut(header, " "); strings.EqualFold(scheme, "Bearer") {
			return refusal.New(protocol.CodeMissingToken, "Bearer tokens are not accepted here, since they work for whoever steals them: "+detail)
		}
	}
	if _, _, inURL := wire.CutURLToken(target.Query); inURL {
		detail = "this route or method takes no token in the URL: " + detail
	}
	return refusal.New(protocol.CodeMissingToken, detail)
}
