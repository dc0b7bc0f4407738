package verifierkey

import (
	"fmt"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/internal/mastersecret"
	"github.com/otjwt/otjwt/internal/test/rig"
)

const master, origin = "0123456789abcdef0123456789abcdef", "https://reports.example.com"

// Services keep their keys, so this value is frozen.
func TestKeyOfVersion1(t *testing.T) {
	text, err := Export(mastersecret.Read(master), " HTTPS://Reports.Example.com:443/ ")
	rig.OK(t, err)
	rig.Equal(t, text, "otjwtv1.6iJHry3L.0fGYRMXiMkHj-49Zoo6_1enh_xuVVbqZypAx5YFveXG6D5jV")
}

func TestKeysAsPeopleSaveThem(t *testing.T) {
	text, err := Export(mastersecret.Read(master, strings.ToUpper(master)), origin)
	rig.OK(t, err)
	for _, saved := range []string{text, "\ufeff# reports\r\nexport OTJWT_VERIFIER_KEYS=\"" + text + "\"\r\n", strings.Replace(text, ",", "\n", 1)} {
		keys, err := Parse(saved)
		rig.OK(t, err)
		rig.Equal(t, len(keys), 2)
		rig.Equal(t, keys[0].Secret(), Derive(master, origin).Secret())
		rig.Equal(t, []bool{keys[1].IsFor(origin), keys[1].IsFor(origin + ":8443")}, []bool{true, false})
		rig.Lacks(t, fmt.Sprintf("%#v", keys), fmt.Sprintf("%q", keys[0].Secret())[1:20])
	}
	for _, damaged := range []string{text[:len(text)-2], master, "otjwtv2" + text[7:]} {
		_, err := Parse(damaged)
		rig.Contains(t, err, "not a verifier key")
		rig.Lacks(t, err, damaged[len(damaged)-12:])
	}
}
