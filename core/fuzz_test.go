package core_test

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

// The fuzzer writes header and payload as JSON, with the real kid and sid at
// hand, but has no key.
func FuzzVerify(f *testing.F) {
	const header, payload = `{"alg":"HS256","kid":"KID","typ":"otjwt+jwt"}`, `{"sub":"u1","exp":1900000000,"jti":"AAAAAAAAAAAAAAAAAAAAAA","sid":"SID"}`
	signature := wire.Proof{Factor: wire.Factor{Form: wire.FormEmpty}}.Encode()
	f.Add(header, payload, signature, "/x?otjwt=a.b.c", "otjwt=a")
	f.Add(header, `null`, signature, "http://h", "")
	f.Add(`{"alg":"none","crit":[]}`, `{"aud":["a"],"exp":1e99}`, "", "*", ";")
	f.Add(header, payload, wire.Proof{}.Encode(), "/%%32F#", "")
	w := newWorld(f, core.Config{Logger: quiet})
	var genuine struct{ KID, SID string }
	for _, segment := range strings.Split(w.signer().JWT0, ".")[:2] {
		raw, _ := wire.Decode(segment)
		rig.OK(f, json.Unmarshal(raw, &genuine))
	}
	fill := strings.NewReplacer("KID", genuine.KID, "SID", genuine.SID).Replace
	f.Fuzz(func(t *testing.T, header, payload, signature, target, cookie string) {
		token := "OTJWT " + wire.Encode([]byte(fill(header))) + "." + wire.Encode([]byte(fill(payload))) + "." + signature
		for _, authorization := range []string{token, header, ""} {
			req := w.request("GET", target, "", authorization)
			req.Header.(http.Header).Set("Cookie", cookie)
			id, err := w.Verify(t.Context(), req, core.Policy{AllowURLToken: true})
			if refusal, _ := errors.AsType[*core.Error](err); id != nil || refusal.Status != 401 || !json.Valid(refusal.Response().Body) {
				t.Fatalf("got %v, %v", id, refusal)
			}
		}
	})
}

func FuzzEndpointBodies(f *testing.F) {
	f.Add(uint8(0), `{"key_id":"KEY","proof":"PROOF","password":"guess","cookie":true}`)
	f.Add(uint8(1), `{"username":"Zoë:@","password":"❤️ password","profile":{"a":[1]},"label":"x"}`)
	f.Add(uint8(2), `{"username":"demo","password":"guess","code":"123 456"}`)
	f.Add(uint8(3), `{"key_id":"KEY","password":"guess"}`)
	f.Add(uint8(4), `{"password":"guess","new_password":"\ud800 password"}`)
	f.Add(uint8(5), `null`)
	paths := []string{"/auth/login", "/auth/register", "/auth/keys", "/auth/keys/revoke", "/auth/password", "/auth/renew"}
	const unlimited = 1 << 30
	w := newWorld(f, core.Config{Logger: quiet, Limits: core.Limits{AttemptsPerMinute: unlimited, Guesses: unlimited}})
	key := w.register("demo").Key
	rig.OK(f, w.ResetPassword(f.Context(), w.identity(w.session(key, password)).Subject, core.GenerateSecret()))
	account, err := w.AccountByUsername(f.Context(), "demo")
	rig.OK(f, err)
	f.Fuzz(func(t *testing.T, choice uint8, body string) {
		w.TB = t
		w.clock.Advance(time.Second)
		path := paths[int(choice)%len(paths)]
		body = strings.NewReplacer("KEY", key.ID(), "PROOF", w.loginRequest(key, "").Proof).Replace(body)
		r := w.serve("POST", path, body, w.issue(core.Login{Subject: account.Subject}).Sign("POST", path, body))
		mayPass := path == "/auth/register" || path == "/auth/renew"
		if r.Status >= 500 || r.code == passed && !mayPass || !json.Valid(r.Body) {
			t.Fatalf("%s answered %d %s", path, r.Status, r.Body)
		}
	})
}
