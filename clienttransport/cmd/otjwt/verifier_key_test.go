package main

import (
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestVerifierKey(t *testing.T) {
	const origin = "https://reports.example.com"
	d, secret := newDevice(t, ""), core.GenerateSecret()
	text := "\ufeff# the master secrets of production, newest first\r\nOTJWT_SECRETS=\"" + secret + "," + core.GenerateSecret() + "\"\r\n"
	want, err := core.NewSecrets(text).VerifierKeys(origin)
	must(t, err)
	rig.Equal(t, strings.Count(want, "otjwtv1."), 2)
	file := tempFile(t, text)
	rig.Equal(t, d.run(0, "", "verifier-key", "--secrets-file", file, origin+"/").stdout, want+"\n")
	contains(t, d.run(exitUsage, "", "verifier-key", "--secrets-file", file, origin+"/api").stderr, "has a path")
	contains(t, d.run(exitUsage, "", "verifier-key", "--secrets-file", tempFile(t, "short"), origin).stderr, "has 5 bytes")
	lacks(t, d.run(1, "", "verifier-key", "--secrets-file="+secret, origin).stderr, secret)
}
