package main

import (
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestInspectTakesEveryWrapping(t *testing.T) {
	d := registered(t, startAPI(t, core.Config{}).URL)
	subject := strings.Fields(d.me(0).stdout)[1]
	line := d.sign("", d.origin)
	words := strings.Fields(line)
	for _, text := range []string{line, "> " + line + "\r\n", "otjwt " + words[2], words[2], d.sign("", "--as-url", d.origin+"/?a=1") + "#top"} {
		contains(t, d.run(0, "", "inspect", text).stdout, "Not verified", subject, "stream", "counter")
		contains(t, d.run(0, "\ufeff"+text+"\n", "inspect").stdout, subject)
	}
	contains(t, d.run(0, d.token().Grant.Token, "inspect", "-").stdout, subject, "totp or hotp")
	contains(t, d.run(exitUsage, "", "inspect", "e30.W10."+wire.Encode(make([]byte, 32))).stderr, "payload")
	contains(t, d.run(exitUsage, strings.Repeat(".", 1<<17), "inspect").stderr, "too large")
}

func TestExplain(t *testing.T) {
	now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	proof := wire.Proof{Factor: wire.Factor{Form: wire.FormCovered, Time: now.UnixMilli() - 2250, Stream: 0xabc, Counter: 7}}
	claims := `{"sub":"demo","exp":1767226500,"roles":["a", "b"]}`
	got, err := explain(wire.Encode([]byte(`{"alg":"HS256"}`))+"."+wire.Encode([]byte(claims))+"."+proof.Encode(), now)
	must(t, err)
	contains(t, got, `
Header
  alg      "HS256"  (algorithm)

Claims
  exp      1767226500  (expires 2026-01-01T00:15:00Z, in 15m0s)
  roles    ["a","b"]
  sub      "demo"  (subject)

Signature
  mode     request
  time     1767225597750  (signed 2025-12-31T23:59:57.75Z, 2s ago)
  stream   0000000000000abc  (picked at random by the signer)
  counter  7  (earlier requests in this stream)
  body     covered`)
}
