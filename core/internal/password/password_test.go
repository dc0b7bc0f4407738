package password

import (
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestHashIsCheckedAtItsOwnCost(t *testing.T) {
	ctx := t.Context()
	client := KeyHolder(ctx, "u1")
	phc, err := NewHasher(16, 1, 1).Hash(ctx, client, "right")
	rig.OK(t, err)
	rig.Contains(t, phc, "$argon2id$v=19$m=16,t=1,p=1$")
	other := NewHasher(8, 2, 1)
	rig.OK(t, other.Check(ctx, client, "right", phc))
	rig.Equal(t, refusal.Of(other.Check(ctx, client, "wrong", phc)).Code, protocol.CodeInvalidCredentials)
	for _, damaged := range []string{"", phc[:len(phc)-2], strings.Replace(phc, "m=16", "m=99999999", 1), strings.Replace(phc, "t=1", "t=0", 1)} {
		rig.Equal(t, refusal.Of(other.Check(ctx, client, "right", damaged)).Code, protocol.CodeUnavailable)
	}
}
