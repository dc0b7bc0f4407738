package main

import (
	"bytes"
	"io"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/net/html"
	"golang.org/x/oauth2"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
)

// visitor does what a browser does, a step at a time.
type visitor struct {
	t   *testing.T
	rig *rig
	jar *cookiejar.Jar
}

func (r *rig) visitor(t *testing.T) *visitor {
	jar, err := cookiejar.New(nil)
	must(t, err)
	return &visitor{t, r, jar}
}

// clone returns a visitor with copies of the application's cookies.
func (v *visitor) clone() *visitor {
	other := v.rig.visitor(v.t)
	app := parseURL(v.t, v.rig.url)
	other.jar.SetCookies(app, v.jar.Cookies(app))
	return other
}

// send posts form, or gets target if form is nil. It follows redirects within
// a host, and returns the URL that answered.
func (v *visitor) send(target string, form url.Values) (result, *url.URL) {
	v.t.Helper()
	method := http.MethodGet
	if form != nil {
		method = http.MethodPost
	}
	req, err := http.NewRequestWithContext(v.t.Context(), method, target, strings.NewReader(form.Encode()))
	must(v.t, err)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	resp, err := (&http.Client{Jar: v.jar, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		if next.URL.Host != req.URL.Host || len(via) > 5 {
			return http.ErrUseLastResponse
		}
		return nil
	}}).Do(req)
	must(v.t, err)
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	must(v.t, err)
	return result{resp.StatusCode, resp.Header, body}, resp.Request.URL
}

// start returns where the application sends the browser to log in.
func (v *visitor) start(protocol string) *url.URL {
	v.t.Helper()
	got, _ := v.send(v.rig.url+"/login/"+protocol, nil)
	return parseURL(v.t, got.header.Get("Location"))
}

// signIn fills in the provider's form, with the given fields changed, and
// returns the answer that the provider posts to the application.
func (v *visitor) signIn(location *url.URL, fields url.Values) url.Values {
	v.t.Helper()
	page, at := v.send(location.String(), nil)
	form := inputs(v.t, page)
	if form.Has("user") { // else the provider still knows this visitor
		maps.Copy(form, fields)
		page, _ = v.send(at.String(), form)
		form = inputs(v.t, page)
	}
	v.rig.keepSecret(form.Get("code"), form.Get("SAMLResponse"))
	return form
}

func (v *visitor) answer(protocol string, fields url.Values) url.Values {
	v.t.Helper()
	return v.signIn(v.start(protocol), fields)
}

func (v *visitor) finish(protocol string, answer url.Values) result {
	v.t.Helper()
	got, _ := v.send(v.rig.url+"/login/"+protocol+"/finish", answer)
	return got
}

// session signs with grant, and sends the visitor's cookies along.
func (v *visitor) session(grant core.Grant) *clienttransport.Transport {
	return v.rig.transport(v.t, clienttransport.Config{Grant: &grant, Base: v})
}

func (v *visitor) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	for _, cookie := range v.jar.Cookies(req.URL) {
		req.AddCookie(cookie)
	}
	return http.DefaultTransport.RoundTrip(req)
}

// tokensFor runs the code flow as another of the provider's clients would.
func (r *rig) tokensFor(t *testing.T, clientID, user string, options ...oauth2.AuthCodeOption) *oauth2.Token {
	t.Helper()
	cfg := oauth2.Config{
		ClientID: clientID, ClientSecret: r.idp.secret, RedirectURL: r.url + oidcCallback, Scopes: []string{"openid"},
		Endpoint: oauth2.Endpoint{AuthURL: r.idp.url + "/auth", TokenURL: r.idp.url + "/token"},
	}
	verifier := oauth2.GenerateVerifier()
	location := cfg.AuthCodeURL("", append(options, oauth2.S256ChallengeOption(verifier), oauth2.SetAuthURLParam("response_mode", "form_post"))...)
	answer := r.visitor(t).signIn(parseURL(t, location), url.Values{"user": {user}})
	tokens, err := cfg.Exchange(t.Context(), answer.Get("code"), append(options, oauth2.VerifierOption(verifier))...)
	must(t, err)
	return tokens
}

func (r *rig) idTokenFor(t *testing.T, clientID string, options ...oauth2.AuthCodeOption) string {
	t.Helper()
	return r.tokensFor(t, clientID, demoUser, options...).Extra("id_token").(string)
}

// inputs returns the fields of the forms on a page.
func inputs(t *testing.T, page result) url.Values {
	t.Helper()
	document, err := html.Parse(bytes.NewReader(page.body))
	must(t, err)
	form := url.Values{}
	for node := range document.Descendants() {
		if node.Type == html.ElementNode && node.Data == "input" {
			form.Set(attribute(node, "name"), attribute(node, "value"))
		}
	}
	if len(form) == 0 {
		t.Fatalf("got no form but %d %s", page.status, page.body)
	}
	return form
}

func attribute(node *html.Node, name string) string {
	for _, attr := range node.Attr {
		if attr.Key == name {
			return attr.Val
		}
	}
	return ""
}

func parseURL(t *testing.T, text string) *url.URL {
	t.Helper()
	u, err := url.Parse(text)
	must(t, err)
	return u
}
