package main

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

func TestPageInChromium(t *testing.T) {
	chromium := testenv.Require(t, "chromium")
	r := newRig(t)
	const user = `<img src=x onerror="alert(1)">`
	node := exec.CommandContext(t.Context(), "node", "browse.js", chromium, r.url, user)
	node.Dir, node.Stderr = providerDir, t.Output()
	output, err := node.Output()
	must(t, err)
	var seen struct{ Results, URLs, SessionCookies, Errors []string }
	must(t, json.Unmarshal(output, &seen))

	const call, loggedOut = "A signed call says that you are ", "Logged out here, but not at the provider."
	byOIDC, bySAML := call+"oidc:"+r.idp.url+"#"+user, call+"saml:"+r.idp.url+"/saml/metadata#"+user
	want := []string{
		byOIDC, "Renewed.", byOIDC, loggedOut, bySAML, "Renewed.", bySAML, loggedOut,
		byOIDC, "That needs a recent login.", "Confirmed. Now try again.", "Done: your login is recent.",
	}
	if !slices.Equal(seen.Results, want) || len(seen.Errors) > 0 {
		t.Errorf("the page said %q with the errors %q, want %q", seen.Results, seen.Errors, want)
	}
	// A second login that changed this cookie would end the subject's first session.
	if c := seen.SessionCookies; len(c) != 4 || c[0] != c[1] || c[1] == c[2] || c[2] != c[3] {
		t.Errorf("after each login the cookies were %q, want one for each subject", c)
	}
	if !slices.Contains(seen.URLs, r.url+oidcCallback) {
		t.Errorf("the callback is not among %q", seen.URLs)
	}
	for _, address := range seen.URLs {
		if strings.HasPrefix(address, r.url) && strings.ContainsAny(address, "?#") {
			t.Errorf("the URL %s carries data", address)
		}
	}
}

func TestCallbackPageKeepsTheAnswerAsText(t *testing.T) {
	const form = `"><script>alert(1)</script>&code=1`
	w := httptest.NewRecorder()
	callbackPage("/finish").ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/", strings.NewReader(form)))
	document, err := html.Parse(bytes.NewReader(w.Body.Bytes()))
	must(t, err)
	var forms []string
	for node := range document.Descendants() {
		if attribute(node, "id") == "answer" {
			forms = append(forms, attribute(node, "data-form"))
		}
	}
	if !slices.Equal(forms, []string{form}) || strings.Count(w.Body.String(), "<script") != 1 {
		t.Errorf("the page is %s", w.Body)
	}
	policy := w.Header().Get("Content-Security-Policy")
	if !strings.HasPrefix(policy, "default-src 'none'; script-src 'self';") || w.Header().Get("Cache-Control") != "no-store" {
		t.Errorf("the headers are %v", w.Header())
	}
}

func TestLoginCookieIsLockedToTheHost(t *testing.T) {
	r := newRig(t)
	r.cfg.Auth = otjwttest.NewAuth(t, core.Config{Origins: []string{"https://app.example"}})
	app, err := routes(t.Context(), r.cfg, r.tokens, r.idp.url, r.idp.secret)
	must(t, err)
	for _, path := range []string{"/login/oidc", "/login/saml"} {
		w := httptest.NewRecorder()
		app.ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		cookie, err := http.ParseSetCookie(w.Header().Get("Set-Cookie"))
		must(t, err)
		if !strings.HasPrefix(cookie.Name, "__Host-") || !cookie.Secure || !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode || cookie.MaxAge != 600 {
			t.Errorf("%s set %v", path, cookie)
		}
		if strings.Contains(w.Header().Get("Location"), cookie.Value) {
			t.Errorf("%s showed its cookie to the provider", path)
		}
	}
}
