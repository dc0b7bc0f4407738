package wire

import (
	"encoding/json"
	"net/url"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core/protocol"
)

func TestParseChallenge(t *testing.T) {
	for header, want := range map[string]Challenge{
		`OTJWT error="token_expired", time="5"`:                                 {"token_expired", 5},
		`otjwt  Time = 5 ,error=clock_skew`:                                     {"clock_skew", 5},
		`Basic realm="a, b", OTJWT error="x", time="-1", Bearer error="y"`:      {"x", 0},
		`Bearer error="token_expired"`:                                          {},
		`Bearer realm="\", OTJWT error=\"token_expired\""`:                      {},
		`OTJWT, Negotiate, error="x"`:                                           {},
		`OTJWT error="x", time="281474976710656", Negotiate abc==, time="1234"`: {"x", 0},
	} {
		got, found := ParseChallenge([]string{"Basic", header})
		equal(t, header, got, want)
		equal(t, header, found, want.Code != "")
	}
}

func TestPlainHTTPOnlyOnLoopback(t *testing.T) {
	for text, allowed := range map[string]bool{
		"http://LOCALHOST:1": true, "http://127.9.9.9": true, "http://[0:0::1]": true, "https://example.com": true,
		"http://localhost.example.com": false, "http://127.0.0.1.example.com": false, "ws://example.com": false, "http://0.0.0.0": false,
		"https://:443": false, "https://example.com:65536": false,
	} {
		_, err := ParseOrigin(text, false)
		equal(t, text, err == nil, allowed)
	}
}

func TestKeyIsNotMarshalled(t *testing.T) {
	_, err := json.Marshal(struct{ K protocol.Key }{RawKey("k", make([]byte, KeySize))})
	equal(t, "an error", err != nil, true)
}

// A token has one spelling: else a spent one could come back as another.
func FuzzToken(f *testing.F) {
	v := loadVectors(f)
	for _, c := range v.Request {
		f.Add(c.Token)
	}
	f.Add(v.JWT0)
	f.Add(v.JWT0[:len(v.JWT0)-4] + "\r\n" + v.JWT0[len(v.JWT0)-4:])
	f.Add("..")
	f.Fuzz(func(t *testing.T, text string) {
		if token, err := ParseToken(text); err == nil {
			equal(t, "token", token.Unsigned+"."+token.Encode(), text)
			equal(t, "dots", strings.Count(text, "."), 2)
		}
		if raw, ok := Decode(text); ok {
			equal(t, "base64url", Encode(raw), text)
		}
	})
}

// The signed path keeps what net/url decodes, and where the real slashes are.
func FuzzPath(f *testing.F) {
	for _, c := range loadVectors(f).Paths {
		f.Add(c.Sent)
	}
	f.Fuzz(func(t *testing.T, path string) {
		signed := string(appendPath(nil, path))
		equal(t, "second pass", string(appendPath(nil, signed)), signed)
		if path == "" {
			return
		}
		equal(t, "slashes", strings.Count(signed, "/"), strings.Count(path, "/"))
		got, err := url.PathUnescape(signed)
		equal(t, "decoding", err, nil)
		if want, err := url.PathUnescape(path); err == nil {
			equal(t, "meaning", got, want)
		}
	})
}

func FuzzChallenge(f *testing.F) {
	f.Add(`Basic realm="a,\"", OTJWT error="x", time="1"`, int64(1800000000000))
	f.Add(`=, "\`, int64(1))
	f.Fuzz(func(t *testing.T, header string, ms int64) {
		if c, found := ParseChallenge([]string{header}); found {
			equal(t, "scheme", strings.Contains(strings.ToUpper(header), Scheme), true)
			equal(t, "time", c.Time == 0 || ValidTime(c.Time), true)
		}
		if ours := (Challenge{protocol.CodeClockSkew, ms}); ValidTime(ms) {
			got, _ := ParseChallenge([]string{header, ours.String()})
			equal(t, "ours", got, ours)
		}
	})
}

func FuzzOrigin(f *testing.F) {
	for _, c := range loadVectors(f).Origins {
		f.Add(c.Origin)
	}
	f.Add("WSS://Bücher.example:0443/")
	f.Fuzz(func(t *testing.T, text string) {
		if origin, err := ParseOrigin(text, true); err == nil {
			again, _ := ParseOrigin(origin, true)
			equal(t, "second pass", again, origin)
		}
	})
}
