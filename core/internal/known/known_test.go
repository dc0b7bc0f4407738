package known

import (
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

const jwt0 = "header.payload.signature"

var origins = []string{"https://a.example", "https://b.example"}

func newToken() *Token {
	t := &Token{Forget: 10, Subject: "u1"}
	for _, origin := range origins {
		t.AddOrigin(jwt0, wire.Seed([]byte("K"), origin, jwt0))
	}
	return t
}

func TestSignatureTellsItsOrigin(t *testing.T) {
	token, client := newToken(), wire.NewSigner([]byte("K"), origins[1], jwt0)
	proof := client.Sign(wire.Factor{Form: wire.FormEmpty}, wire.Target{Method: "GET", Path: "/a/"})
	origin, err := token.MatchRequest(&proof, wire.Target{Method: "GET", Path: "/a/"})
	rig.OK(t, err)
	rig.Equal(t, origin, 1)
	for path, cause := range map[string]error{"/a": errSlashRewritten, "/b": errOriginDiffers} {
		_, err = token.MatchRequest(&proof, wire.Target{Method: "GET", Path: path})
		rig.Is(t, err, cause)
	}
}

func TestHOTPIsSearchedInsideItsWindow(t *testing.T) {
	token, client := newToken(), wire.NewSigner([]byte("K"), origins[0], jwt0)
	proof := client.SignCounter(100)
	for highest, want := range map[uint32]bool{35: false, 36: true, 164: true, 165: false} {
		counter, ok := token.MatchHOTP(0, &proof, highest)
		rig.Equal(t, ok && counter == 100, want)
	}
}

func TestCacheForgets(t *testing.T) {
	cache, token := NewCache(64), newToken()
	has := func(now int64) bool { _, ok := cache.Get("header.payload", now); return ok }
	cache.Remember(token, 0)
	rig.Equal(t, []bool{has(9), has(10)}, []bool{true, false})
	cache.Forget(token)
	rig.Equal(t, has(0), false)
}
