package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/usertext"
	"github.com/otjwt/otjwt/internal/wire"
)

var inspectCommand = command{
	name: "inspect", operands: "[TOKEN]",
	summary: "Explain a token's claims, time, stream and counter, without verifying it",
	details: `TOKEN is a token, an Authorization header line or a signed URL. Without it, or
for -, it comes from standard input.`,
	define: func(*flags) action { return inspect },
}

var (
	tokenInURL    = regexp.MustCompile(`[?&]` + wire.URLParameter + `=([^&#\s]*)`)
	tokenInHeader = regexp.MustCompile(`(?is)^(?:>\s*)?(?:authorization:\s*)?(?:(?:` + wire.Scheme + `|bearer)\s+)?(.*)$`)

	meanings = map[string]string{
		"alg": "algorithm", "typ": "type", "kid": "the server's signing key",
		"sub": "subject", "sid": "session", "jti": "token id", "iss": "issuer", "aud": "audience",
		"iat": "issued", "exp": "expires", "scope": "scopes", "cfp": "bound to a cookie",
		"otjwt_login": "last login or confirmation, in Unix ms",
	}
	bodyForms = map[wire.Form]string{wire.FormEmpty: "empty", wire.FormCovered: "covered", wire.FormUncovered: "not covered"}
)

func inspect(_ context.Context, operands []string) error {
	text := strings.Join(operands, "")
	if len(operands) == 0 || text == "-" {
		data, err := readSource("-", wire.MaxMessageSize)
		if err != nil {
			return err
		}
		text = string(data)
	}
	report, err := explain(findToken(text), time.Now())
	if err != nil {
		return usagef("%w; give a token, an Authorization header line or a signed URL", err)
	}
	return output(report)
}

func findToken(text string) string {
	text = strings.Trim(usertext.Clean(text), `"'`)
	if found := tokenInURL.FindAllStringSubmatch(text, -1); found != nil {
		return found[len(found)-1][1]
	}
	return tokenInHeader.FindStringSubmatch(text)[1]
}

func explain(text string, now time.Time) (string, error) {
	token, err := wire.ParseToken(text)
	if err != nil {
		return "", err
	}
	headerText, claimsText, _ := strings.Cut(token.Unsigned, ".")
	header, err := explainSegment("header", headerText, now)
	if err != nil {
		return "", err
	}
	claims, err := explainSegment("payload", claimsText, now)
	if err != nil {
		return "", err
	}
	return "Not verified: this only decodes the token, and anyone could have written it.\n" +
		"\nHeader\n" + header + "\nClaims\n" + claims + "\nSignature\n" + strings.TrimSuffix(explainFactor(token.Factor, now), "\n"), nil
}

func explainSegment(name, segment string, now time.Time) (string, error) {
	var members map[string]json.RawMessage
	data, ok := wire.Decode(segment)
	if !ok || json.Unmarshal(data, &members) != nil || members == nil {
		return "", fmt.Errorf("the token's %s is not a JSON object in base64url", name)
	}
	var rows strings.Builder
	for _, member := range slices.Sorted(maps.Keys(members)) {
		var value bytes.Buffer
		if err := json.Compact(&value, members[member]); err != nil {
			return "", err
		}
		meaning := meanings[member]
		if seconds, err := strconv.ParseInt(value.String(), 10, 40); err == nil && (member == "iat" || member == "exp") {
			meaning += " " + explainTime(time.Unix(seconds, 0), now)
		}
		rows.WriteString(row(printable(member), printableJSON(value.Bytes()), meaning))
	}
	return rows.String(), nil
}

func explainFactor(c wire.Factor, now time.Time) string {
	if c.Form == wire.FormNone {
		return row("mode", "totp or hotp", "or the token that login returned; none of these carries a time, stream or counter")
	}
	return row("mode", string(protocol.ModeRequest), "") +
		row("time", strconv.FormatInt(c.Time, 10), "signed "+explainTime(time.UnixMilli(c.Time), now)) +
		row("stream", fmt.Sprintf("%016x", c.Stream), "picked at random by the signer") +
		row("counter", strconv.FormatUint(uint64(c.Counter), 10), "earlier requests in this stream") +
		row("body", bodyForms[c.Form], "")
}

func explainTime(t, now time.Time) string {
	distance := now.Sub(t).Abs().Round(time.Second).String()
	if t.After(now) {
		distance = "in " + distance
	} else {
		distance += " ago"
	}
	return t.UTC().Format(time.RFC3339Nano) + ", " + distance
}

func row(name, value, meaning string) string {
	if meaning != "" {
		value += "  (" + meaning + ")"
	}
	return fmt.Sprintf("  %-8s %s\n", name, value)
}
