package main

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"
)

const (
	providerDir = "provider"
	// npm writes this file last, so an interrupted install does not count.
	providerInstalled = providerDir + "/node_modules/.package-lock.json"
	providerPatience  = 2 * time.Minute
)

// localProvider is the Node process that plays the identity providers.
type localProvider struct {
	url    string
	secret string // of all its clients
	stop   func()
}

func installProvider(ctx context.Context) error {
	if _, err := os.Stat(providerInstalled); err == nil {
		return nil
	}
	fmt.Println("Installing the local provider with npm ci.")
	npm := exec.CommandContext(ctx, "npm", "ci", "--ignore-scripts")
	npm.Dir, npm.Stdout, npm.Stderr = providerDir, os.Stderr, os.Stderr
	if err := npm.Run(); err != nil {
		return fmt.Errorf("npm ci in examples/sso/provider (run this from examples/sso, with Node 20 or later): %w", err)
	}
	return nil
}

// startProvider registers clients for the application at origin. Every key and
// secret is new.
func startProvider(ctx context.Context, origin string, stderr io.Writer, clients ...string) (*localProvider, error) {
	key, certificate, err := selfSigned()
	if err != nil {
		return nil, err
	}
	ctx, kill := context.WithCancel(ctx)
	defer time.AfterFunc(providerPatience, kill).Stop()
	node := exec.CommandContext(ctx, "node", "main.js")
	node.Dir, node.Stderr = providerDir, stderr
	stdin, inErr := node.StdinPipe()
	stdout, outErr := node.StdoutPipe()
	if err := errors.Join(inErr, outErr, node.Start()); err != nil {
		kill()
		return nil, fmt.Errorf("starting the provider: %w", err)
	}
	p := &localProvider{secret: rand.Text(), stop: func() { kill(); _ = node.Wait() }}

	writeErr := json.NewEncoder(stdin).Encode(struct {
		Clients         []string `json:"clients"`
		ClientSecret    string   `json:"clientSecret"`
		OIDCCallback    string   `json:"oidcCallback"`
		SAMLCallback    string   `json:"samlCallback"`
		SAMLKey         string   `json:"samlKey"`
		SAMLCertificate string   `json:"samlCertificate"`
	}{clients, p.secret, origin + oidcCallback, origin + samlCallback, key, certificate})
	for lines := bufio.NewScanner(stdout); writeErr == nil && lines.Scan(); {
		if url, ok := strings.CutPrefix(lines.Text(), "listening on "); ok {
			go func() { _, _ = io.Copy(io.Discard, stdout) }()
			p.url = url
			return p, nil
		}
	}
	p.stop()
	return nil, errors.Join(errors.New("the provider ended before it listened"), writeErr)
}

// selfSigned makes the SAML provider's key and certificate as PEM, since Node
// cannot make certificates.
func selfSigned() (key, certificate string, err error) {
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return "", "", err
	}
	template := &x509.Certificate{NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(0, 1, 0)}
	template.Subject.CommonName = "demo-provider"
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	if err != nil {
		return "", "", err
	}
	return string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(private)})),
		string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})), nil
}
