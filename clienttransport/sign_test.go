package clienttransport_test

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os/exec"
	"strings"
	"testing"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// asBrowsersSend returns the path and query that Node's URL makes of each URL.
func asBrowsersSend(t *testing.T, urls []string) (targets []string) {
	const script = `const urls = JSON.parse(require("fs").readFileSync(0, "utf8")).map((text) => new URL(text));
		console.log(JSON.stringify(urls.map((url) => url.pathname + url.search)));`
	in, err := json.Marshal(urls)
	rig.OK(t, err)
	node := exec.CommandContext(t.Context(), testenv.Require(t, "node"), "-e", script)
	node.Stdin = bytes.NewReader(in)
	out, err := node.Output()
	rig.OK(t, err)
	rig.OK(t, json.Unmarshal(out, &targets))
	rig.Equal(t, len(targets), len(urls))
	return targets
}

func awkwardURLs() []string {
	urls := []string{homeURL, homeURL + "?a", homeURL + "/a/../b/%2E%2e/c/.", homeURL + "/é%2Fb", homeURL + "/100%?100%#100%"}
	pieces := []string{"/", "/", "/", "/", ".", "..", "/..", "/.", "%2e", "%2E", "%2F", "%25", "%41", "?", "é", "😀", "\u00a0"}
	for c := ' '; c <= '~'; c++ {
		urls = append(urls, homeURL+strings.ReplaceAll("/a_b?c_d#e_f", "_", string(c)))
		if c < '0' || c > '9' && c < 'B' || c > 'Z' && c < 'b' || c > 'z' {
			pieces = append(pieces, string(c))
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		text := homeURL + "/"
		for range random.IntN(10) {
			text += pieces[random.IntN(len(pieces))]
		}
		urls = append(urls, text)
	}
	return urls
}

func TestSignedURLIsWhatABrowserSends(t *testing.T) {
	w := newWorld(t, core.Config{Now: new(rig.Clock).Now})
	defer w.auth.Close()
	client := w.transport(Config{Grant: w.grant("alice"), Now: new(rig.Clock).Now})
	link, err := client.SignURL(t.Context(), homeURL+"/dl?name=it's.pdf")
	rig.OK(t, err)
	rig.OK(t, sendVia(w)(newGet(homeURL+asBrowsersSend(t, []string{link})[0])))

	urls := awkwardURLs()
	var signed, meant []string
	for _, text := range urls {
		link, err := client.SignURL(t.Context(), text)
		rig.OK(t, err)
		signed = append(signed, link)
		// What a browser would drop, or take for a slash, SignURL keeps as text.
		end := strings.IndexAny(text+"?", "?#")
		meant = append(meant, strings.ReplaceAll(strings.ReplaceAll(text[:end], `\`, "%5C")+text[end:], " ", "%20"))
	}
	meant = asBrowsersSend(t, meant)
	for i, sent := range asBrowsersSend(t, signed) {
		req := newGet(signed[i])
		if _, err := do(w, req); err != nil || req.URL.RequestURI() != sent {
			t.Fatalf("%q: Go sends %q, a browser %q: %v", urls[i], req.URL.RequestURI(), sent, err)
		}
		wantPath, wantQuery, _ := strings.Cut(meant[i], "?")
		query := strings.TrimSuffix(req.URL.RawQuery[:strings.LastIndex(req.URL.RawQuery, "otjwt=")], "&")
		// With a stray %, net/http would not take the browser's path at all.
		if path, err := url.PathUnescape(wantPath); query != wantQuery || err == nil && (path != req.URL.Path || strings.Count(wantPath, "/") != strings.Count(req.URL.EscapedPath(), "/")) {
			t.Fatalf("%q became %q, but means %q", urls[i], sent, meant[i])
		}
	}
	for _, text := range []string{homeURL + "/secret\n", homeURL + `\@evil.example/secret`, "api.example.com/secret"} {
		_, err := client.SignURL(t.Context(), text)
		rig.Contains(t, err, "the URL to sign")
		rig.Lacks(t, err, "secret")
	}
}

func TestRenewCuresWhatAFurtherOriginRefuses(t *testing.T) {
	for _, mode := range modes {
		for _, signURL := range []bool{false, true} {
			var homeClock, furtherClock, ownClock rig.Clock
			cfg := core.Config{
				Mode: mode, Origins: []string{homeURL, furtherURL}, Now: homeClock.Now,
				Secrets: core.NewSecrets(core.GenerateSecret()), Store: core.NewMemoryStore(0), Ledger: core.NewMemoryLedger(0),
			}
			home := newWorld(t, cfg)
			cfg.Now = furtherClock.Now
			further := newWorld(t, cfg)
			t.Cleanup(func() { home.auth.Close(); further.auth.Close() })
			client := home.transport(Config{Origins: []string{furtherURL}, Login: home.loginAs(new("alice")), Now: ownClock.Now, Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
				if req.URL.Host == "files.example.com" {
					return further.RoundTrip(req)
				}
				return home.RoundTrip(req)
			})})
			send := func() error {
				req := newGet(furtherURL + "/file")
				if signURL {
					link, err := client.SignURL(t.Context(), req.URL.String())
					rig.OK(t, err)
					req = newGet(link)
				} else {
					rig.OK(t, client.Sign(req))
				}
				return sendVia(further)(req)
			}
			rig.OK(t, send())
			for i, trouble := range []func(){
				func() { furtherClock.Advance(2 * time.Minute) },
				func() { ownClock.Advance(-time.Hour) },
				func() { furtherClock.Advance(-2 * time.Minute) },
				func() { homeClock.Advance(time.Hour); furtherClock.Advance(time.Hour) },
				func() { rig.OK(t, home.auth.EndSessions(t.Context(), "alice")) },
			} {
				trouble()
				hasNoClock := mode == core.ModeHOTP && !signURL && i < 3
				rig.Equal(t, send() == nil, hasNoClock)
				rig.OK(t, client.Renew(t.Context()))
				rig.OK(t, send())
			}
		}
	}
}

func TestRenewCuresOurOwnClockAtAnOriginThatTellsNone(t *testing.T) {
	var serverClock, ownClock rig.Clock
	w := newWorld(t, core.Config{Origins: []string{homeURL, furtherURL}, Secrets: core.NewSecrets(core.GenerateSecret()), Now: serverClock.Now})
	defer w.auth.Close()
	client := w.transport(Config{Origins: []string{furtherURL}, Login: w.loginAs(new("alice")), Now: ownClock.Now, Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
		if req.Method == http.MethodHead {
			return &http.Response{StatusCode: http.StatusMethodNotAllowed, Body: http.NoBody}, nil
		}
		return w.RoundTrip(req)
	})})
	rig.OK(t, client.Login(t.Context()))
	ownClock.Advance(-time.Minute)
	rig.OK(t, sendVia(client)(newGet(furtherURL+"/file"))) // it learns that origin's clock
	ownClock.Advance(-time.Hour)
	for _, want := range []error{&Error{Code: core.CodeClockSkew}, nil} {
		req := newGet(furtherURL + "/file")
		rig.OK(t, client.Sign(req))
		rig.Is(t, sendVia(w)(req), want)
		rig.OK(t, client.Renew(t.Context()))
	}
}
