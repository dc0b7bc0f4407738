package core_test

import (
	"flag"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// check is seeded, so that a run can be repeated; -rapid.seed explores further.
func check(t *testing.T, property func(*rapid.T)) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		rig.OK(t, flag.Set("rapid.seed", "20261220"))
		rig.OK(t, flag.Set("rapid.checks", "500"))
	}
	rapid.Check(t, property)
}

type sentRequest struct{ origin, method, path, query, body string }

func (r sentRequest) url() *url.URL {
	u, _ := url.Parse(r.origin)
	u.Path, u.RawQuery = "/"+r.path, r.query
	return u
}

func TestWhatTheClientSignsPassesAndNoChangeDoes(t *testing.T) {
	const other = "https://other.example"
	w := newWorld(t, core.Config{Logger: quiet})
	grant, err := w.Issue(t.Context(), core.Login{Subject: "u1"})
	rig.OK(t, err)
	client, err := clienttransport.New(clienttransport.Config{BaseURL: origin, Origins: []string{other}, Grant: &grant, Now: w.clock.Now})
	rig.OK(t, err)
	text := rapid.OneOf(rapid.String(), rapid.StringMatching(`(%2[fF5]|%|/|\.|\?|#|&|=|\+| |a){0,8}`))
	methods := rapid.SampledFrom([]string{"GET", "POST", "PUT", "DELETE", "get", "PROPFIND"})
	queries := rapid.StringMatching(`[a-c=&%+?/;2F]{0,8}`)

	check(t, func(t *rapid.T) {
		sign := func(r sentRequest) string {
			req, _ := http.NewRequest(r.method, r.origin, strings.NewReader(r.body))
			req.URL = r.url()
			if err := client.Sign(req); err != nil {
				t.Fatal(err)
			}
			return req.Header.Get("Authorization")
		}
		send := func(r sentRequest, token string) core.Code {
			_, code := w.verify(w.request(r.method, r.url().RequestURI(), r.body, token))
			return code
		}
		honest := sentRequest{origin, methods.Draw(t, "method"), text.Draw(t, "path"), queries.Draw(t, "query"), text.Draw(t, "body")}
		if code := send(honest, sign(honest)); code != passed {
			t.Fatalf("the honest request got %s", code)
		}

		for _, change := range []func(*sentRequest){
			func(r *sentRequest) { r.origin = other },
			func(r *sentRequest) { r.method = methods.Draw(t, "other method") },
			func(r *sentRequest) { r.path = text.Draw(t, "other path") },
			func(r *sentRequest) { r.query = queries.Draw(t, "other query") },
			func(r *sentRequest) { r.body = text.Draw(t, "other body") },
			func(r *sentRequest) { r.path, r.query = r.path+r.query, "" },
		} {
			signed := honest
			if change(&signed); signed != honest && send(honest, sign(signed)) == passed {
				t.Fatalf("a token for %q passed for %q", signed, honest)
			}
		}
		token := []byte(sign(honest))
		token[rapid.IntRange(len("OTJWT "), len(token)-1).Draw(t, "position")] ^= rapid.ByteMin(1).Draw(t, "bits")
		if send(honest, string(token)) == passed {
			t.Fatalf("the changed token %q passed", token)
		}
	})
}

func TestNoTokenIsAcceptedTwiceWhateverHappens(t *testing.T) {
	rig.Slow(t)
	accepted := 0
	check(t, func(r *rapid.T) {
		mode := rapid.SampledFrom([]core.Mode{core.ModeRequest, core.ModeHOTP}).Draw(r, "mode")
		w := newWorld(t, core.Config{Mode: mode, Logger: quiet})
		servers := []*world{w, w.peer()}
		defer func() { servers[0].Close(); servers[1].Close() }()
		type holder struct {
			rig.Signer
			counter uint64
			ended   *bool
		}
		type token struct {
			text  string
			ended *bool
		}
		holders := []*holder{{Signer: w.signer(), ended: new(false)}}
		var tokens []token
		used := map[string]bool{}
		send := func(r *rapid.T, tok token) {
			if rapid.SampledFrom(servers).Draw(r, "server").try(tok.text) != passed {
				return
			}
			if used[tok.text] || *tok.ended {
				r.Fatalf("accepted although used=%v, logged out=%v", used[tok.text], *tok.ended)
			}
			used[tok.text] = true
			accepted++
		}
		pick := func(r *rapid.T) *holder {
			return holders[len(holders)-1-rapid.IntRange(0, len(holders)-1).Draw(r, "holder")]
		}
		r.Repeat(map[string]func(*rapid.T){
			"sign": func(r *rapid.T) {
				h := pick(r)
				s := h.Signer
				s.Skew = rapid.SampledFrom([]time.Duration{0, 0, 0, -20 * time.Second, 40 * time.Second, 16 * time.Minute}).Draw(r, "skew")
				tok := token{s.Sign("GET", "/x", ""), h.ended}
				if mode == core.ModeHOTP {
					tok.text, h.counter = s.HOTP(h.counter), h.counter+1
				}
				if tokens = append(tokens, tok); rapid.Bool().Draw(r, "send now") {
					send(r, tok)
				}
			},
			"send all": func(r *rapid.T) {
				for _, tok := range tokens {
					send(r, tok)
				}
			},
			"wait": func(r *rapid.T) {
				w.clock.Advance(rapid.SampledFrom([]time.Duration{time.Second, 40 * time.Second, 16 * time.Minute, -40 * time.Second}).Draw(r, "wait"))
			},
			"renew": func(r *rapid.T) {
				if h := *pick(r); w.renew(&h.Signer) == passed {
					if *h.ended {
						r.Fatal("renewed after logout")
					}
					holders = append(holders, &holder{Signer: h.Signer, ended: h.ended})
				}
			},
			"log in": func(*rapid.T) { holders = append(holders, &holder{Signer: w.signer(), ended: new(false)}) },
			"log out": func(r *rapid.T) {
				if h := pick(r); w.postSigned(h.Signer, "/logout", nil).code == passed {
					*h.ended = true
				}
			},
			"lose the ledger": func(*rapid.T) { w.loseLedger() },
			"sweep":           func(*rapid.T) { w.Sweep() },
		})
	})
	if accepted < 200 {
		t.Fatalf("only %d tokens were accepted at all", accepted)
	}
}
