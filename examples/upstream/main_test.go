package main

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

func build(t *testing.T, dir string) string {
	binary := filepath.Join(t.TempDir(), "program.exe")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", binary, ".")
	cmd.Dir = dir
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return binary
}

func get(t *testing.T, via http.RoundTripper, url, assertion string) string {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	rig.OK(t, err)
	req.Header.Set("Otjwt-Assertion", assertion)
	resp, err := via.RoundTrip(req)
	rig.OK(t, err)
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	rig.OK(t, err)
	return resp.Status + " " + string(body)
}

func TestServicesBehindTheGateway(t *testing.T) {
	gateway := build(t, "../gateway")
	for name, service := range map[string]func(t *testing.T, addr, issuer string) *exec.Cmd{
		"Go": func(t *testing.T, addr, issuer string) *exec.Cmd {
			return exec.Command(build(t, "."), "-addr", addr, "-gateway", issuer)
		},
		"Node": func(t *testing.T, addr, issuer string) *exec.Cmd {
			if _, err := os.Stat("node_modules/jose"); err != nil {
				testenv.Missing(t, "jose is not installed: run npm ci in examples/upstream")
			}
			return exec.Command(testenv.Require(t, "node"), "server.js", addr, issuer)
		},
	} {
		t.Run(name, func(t *testing.T) {
			secret, addr := core.GenerateSecret(), testenv.FreeAddr(t)
			audience := "http://" + addr
			front := exec.Command(gateway, "-addr", "127.0.0.1:0", "-upstream", audience)
			front.Env = []string{"OTJWT_SECRETS=" + secret}
			process := testenv.Start(t, front)
			process.WaitForOutput("listening on")
			issuer := "http://" + strings.Fields(process.Output())[4]
			testenv.Start(t, service(t, addr, issuer))
			testenv.Eventually(t, "the service listens", func() bool {
				conn, err := net.Dial("tcp", addr)
				return err == nil && conn.Close() == nil
			})

			client, err := clienttransport.New(clienttransport.Config{BaseURL: issuer, KeyStore: clienttransport.KeyInMemory(clienttransport.Key{}), Password: "correct horse"})
			rig.OK(t, err)
			account, err := client.Register(t.Context(), clienttransport.Registration{Username: "ada"})
			rig.OK(t, err)
			for _, path := range []string{"/orders", "/a//b/../c", "/auth/its-own"} {
				rig.Contains(t, get(t, client, issuer+path, "forged"), "200 OK", `"subject":"`+account.Subject+`"`)
			}

			assert := func(cfg core.Config, secret, audience string) string {
				cfg.Secrets, cfg.Origins = core.NewSecrets(secret), []string{issuer}
				auth := otjwttest.NewAuth(t, cfg)
				assertion, err := auth.Assert(t.Context(), otjwttest.Identity(t, auth, core.Login{Subject: "bob", Scopes: []string{"a", "b"}}), core.Recipient{Audience: audience})
				rig.OK(t, err)
				return assertion
			}
			good := assert(core.Config{}, secret, audience)
			rig.Contains(t, get(t, http.DefaultTransport, audience, good), "200 OK", `"subject":"bob"`, `"scope":"a b"`)
			rig.Contains(t, get(t, http.DefaultTransport, issuer+"/orders", good), "401", "missing_token")
			grant, _ := client.Grant()
			for _, bad := range []string{
				"", grant.Token, good[:strings.LastIndexByte(good, '.')+1] + strings.Repeat("A", 86),
				assert(core.Config{}, secret, "another service"), assert(core.Config{Issuer: "another issuer"}, secret, audience),
				assert(core.Config{Now: func() time.Time { return time.Now().Add(-61 * time.Second) }}, secret, audience),
				assert(core.Config{}, core.GenerateSecret(), audience),
			} {
				rig.Contains(t, get(t, http.DefaultTransport, audience, bad), "401", "no valid assertion")
			}
		})
	}
}
