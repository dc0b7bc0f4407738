package wire

import (
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"net/url"
	"os"
	"strings"
	"testing"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

type vectorFile struct {
	Key        hexBytes `json:"key_hex"`
	SigningKey hexBytes `json:"signing_key_hex"`
	JWT0       string
	Origin     string
	Time       int64    `json:"time_ms"`
	Stream     hexBytes `json:"stream_hex"`
	Seed       hexBytes `json:"seed_hex"`
	Origins    []struct{ URL, Origin string }
	Paths      []struct {
		Sent string
		Path hexBytes `json:"path_hex"`
	}
	Request []struct {
		Origin, Method, Target, Body, Token string
		Form                                Form
		Counter                             uint32
		C                                   hexBytes `json:"c_hex"`
		OTP                                 hexBytes `json:"otp_hex"`
	}
	TOTP, HOTP []struct {
		Seconds    uint64 `json:"time_s"`
		Counter    uint64
		OTP, Token string
	}
	Login struct {
		KeyID   string `json:"key_id"`
		Counter uint32
		Proof   string
	}
	Rotate struct {
		Salt hexBytes `json:"salt_hex"`
		Next hexBytes `json:"next_key_hex"`
	}
}

func loadVectors(t testing.TB) vectorFile {
	t.Helper()
	data, err := os.ReadFile("testdata/vectors.json")
	if err != nil {
		t.Fatal(err)
	}
	var v vectorFile
	if err := json.Unmarshal(data, &v); err != nil {
		t.Fatal(err)
	}
	if min(len(v.Origins), len(v.Paths), len(v.Request), len(v.TOTP), len(v.HOTP)) == 0 {
		t.Fatal("a section of the vectors is empty")
	}
	return v
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %#v\nwant %#v", what, got, want)
	}
}

func TestVectors(t *testing.T) {
	v := loadVectors(t)
	signer := NewSigner(v.Key, v.Origin, v.JWT0)
	stream := binary.BigEndian.Uint64(v.Stream)
	equal(t, "seed", string(signer.seed[:]), string(v.Seed))

	unsigned := v.JWT0[:strings.LastIndexByte(v.JWT0, '.')]
	equal(t, "JWT⁰", NewMACKey(v.SigningKey).Append(unsigned, ".", 32), v.JWT0)

	for _, c := range v.Origins {
		u, err := url.Parse(c.URL)
		equal(t, c.URL, err, nil)
		got, _ := Origin(u)
		equal(t, c.URL, got, c.Origin)
	}
	for _, c := range v.Paths {
		equal(t, c.Sent, string(appendPath(nil, c.Sent)), string(c.Path))
	}
	for _, c := range v.Request {
		s := NewSigner(v.Key, c.Origin, v.JWT0)
		factor := Factor{Form: c.Form, Time: v.Time, Stream: stream, Counter: c.Counter}
		if c.Form == FormCovered {
			factor.Tag = s.BodyTag([]byte(c.Body))
		}
		target := ParseTarget(c.Method, c.Target)
		equal(t, "C", string(factor.appendTo(nil)), string(c.C))
		equal(t, "OTP", string(new(s.requestOTP(getScratch(), &factor, target))[:]), string(c.OTP))
		proof := s.Sign(factor, target)
		equal(t, "token", s.Authorization(proof), "OTJWT "+c.Token)
		parsed, err := ParseToken(c.Token)
		equal(t, "parsing", err, nil)
		equal(t, "parsed token", parsed, Token{Unsigned: unsigned, Proof: proof})
	}
	for _, c := range append(v.TOTP, v.HOTP...) {
		counter := c.Counter + c.Seconds*1000/TOTPStepMillis
		equal(t, "code", signer.counterOTP(counter), c.OTP)
		equal(t, "token", signer.Authorization(signer.SignCounter(counter)), "OTJWT "+c.Token)
	}
	factor := Factor{Form: FormEmpty, Time: v.Time, Stream: stream, Counter: v.Login.Counter}
	equal(t, "login", LoginProof(v.Key, v.Origin, v.Login.KeyID, factor).Encode(), v.Login.Proof)
	equal(t, "rotate", string(NextKey(v.Key, v.Rotate.Salt)), string(v.Rotate.Next))
}
