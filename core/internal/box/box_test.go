package box

import (
	"bytes"
	"testing"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/verifierkey"
	"github.com/otjwt/otjwt/internal/wire"
)

const master, origin, unsigned, tokenID = "0123456789abcdef0123456789abcdef", "https://a.example", "header.payload", "AAAAAAAAAAAAAAAAAAAAAA"

var contents = Contents{Seed: [32]byte{1}, Signature: [32]byte{2}, Store: StoreOf("id"), Mode: protocol.ModeHOTP, KeyKind: protocol.KeyService, KeyID: "key"}

func serviceKey(master, origin string) Key {
	return ServiceKey(verifierkey.Derive(master, origin), origin)
}

// Servers of different releases read one another's boxes, so these bytes are frozen.
func TestBoxOfVersion1(t *testing.T) {
	own, service := OwnKeys(master, []string{origin})[0], serviceKey(master, origin)
	rig.Equal(t, own.Name+" "+wire.Encode(own.Seal(&contents, unsigned, tokenID)),
		"FuEy2h AXAuqAuFVc3Aey_DEBbFnSK5iFtc2CqTQx8pz8NG45zPxc3wsBd8nSo6aDDB0072JmbJMSzpIYpI5lEuQBO5ntZ6R9rUqX5dBv0hc6m0seI4wMICxfYlWGIznD0")
	rig.Equal(t, service.Name+" "+wire.Encode(service.Seal(&contents, unsigned, tokenID)),
		"lQeviP AeGR9P1yccjU2zL57qRnACcHOWUN9w11rroqIqovk0AU1JaJUE7IRRaosqm1IRJfx8v2xMG7PAhNLRFNLp0LAowyr3ahhsiOcEvaVjNnlcg2sRDkgIGooHNA2X0")
}

func TestBoxOpensOnlyWithItsKeyAndForItsToken(t *testing.T) {
	key := serviceKey(master, origin)
	sealed := key.Seal(&contents, unsigned, tokenID)
	opens := func(k Key, box []byte, unsigned, tokenID string) bool {
		c, ok := k.Open(box, unsigned, tokenID)
		return ok && c == contents
	}
	rig.Equal(t, opens(key, sealed, unsigned, tokenID), true)
	for _, other := range []Key{serviceKey(master, "https://b.example"), serviceKey(master+"x", origin), OwnKeys(master, []string{origin})[0]} {
		rig.Equal(t, opens(other, sealed, unsigned, tokenID), false)
	}
	rig.Equal(t, []bool{opens(key, sealed, unsigned+"x", tokenID), opens(key, sealed, unsigned, "B"+tokenID[1:])}, []bool{false, false})
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		rig.Equal(t, opens(key, changed, unsigned, tokenID) || opens(key, sealed[:i], unsigned, tokenID), false)
	}
}
