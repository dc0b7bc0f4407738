package offer

import (
	"testing"

	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestTokenInTheURLIsTakenOnlyWhereAllowed(t *testing.T) {
	get, post := wire.ParseTarget("GET", "/x?a=1&otjwt=t"), wire.ParseTarget("POST", "/x?a=1&otjwt=t")
	find := func(target wire.Target, allowURL bool) Offer {
		o, err := Find(nil, target, allowURL)
		rig.OK(t, err)
		return o
	}
	rig.Equal(t, find(get, true), Offer{Text: "t", InURL: true, Target: wire.ParseTarget("GET", "/x?a=1")})
	rig.Equal(t, []Offer{find(get, false), find(post, true)}, []Offer{{Target: get}, {Target: post}})
	rig.Contains(t, Missing(nil, post), "no token in the URL")
}

func TestTwoTokensOrAnEmptyOneAreRefused(t *testing.T) {
	for target, headers := range map[string][]string{"/two": {"OTJWT a", "Bearer b"}, "/both?otjwt=a": {"otjwt b"}, "/empty": {"OTJWT "}} {
		_, err := Find(headers, wire.ParseTarget("GET", target), true)
		rig.Equal(t, refusal.Has(err, protocol.CodeInvalidToken), true)
	}
}
